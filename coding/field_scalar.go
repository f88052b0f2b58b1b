//go:build !(amd64 || arm64) || noasm || nopshufb

package coding

func mulAdd(c byte, in, out []byte) { scalarMulAdd(c, in, out) }

func scale(c byte, row []byte) { scalarScale(c, row) }
