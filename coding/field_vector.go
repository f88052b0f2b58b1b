//go:build (amd64 || arm64) && !noasm && !nopshufb

package coding

import (
	"runtime"

	"github.com/klauspost/reedsolomon"
	"golang.org/x/sys/cpu"
)

// Without vector instructions, reedsolomon builds a 32 MB table on first use,
// which a router cannot spare.
var hasVector = runtime.GOARCH == "arm64" || cpu.X86.HasSSSE3

func mulAdd(c byte, in, out []byte) {
	if hasVector {
		reedsolomon.LowLevel{}.GalMulSliceXor(c, in, out)
		return
	}
	scalarMulAdd(c, in, out)
}

func scale(c byte, row []byte) {
	if hasVector {
		reedsolomon.LowLevel{}.GalMulSlice(c, row, row)
		return
	}
	scalarScale(c, row)
}
