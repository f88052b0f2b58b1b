package mesh

import (
	"cmp"
	"time"
)

const (
	fcsSize = 4
	// The SERVICE field and the tail that OFDM adds to a frame.
	ofdmExtraBits = 22
)

// timing gives a frame's microseconds: the preamble, and then symbols that each
// carry so many half bits.
type timing struct{ preamble, symbol, halfBits, extraBits int32 }

// timings leaves Airtime, which runs many times for each frame, one division.
var timings = func() (all [256]timing) {
	for i := range all {
		r := cmp.Or(Rate(i), Rate1)
		all[i] = timing{20, 4, int32(2 * r.symbolBits()), ofdmExtraBits}
		if index, ok := r.MCS(); ok {
			trainingFields := [4]int32{1, 2, 4, 4}[index/8]
			all[i].preamble = 32 + 4*trainingFields
		} else if r.DSSS() {
			all[i] = timing{192, 1, int32(r), 0}
		}
	}
	return all
}()

// Airtime returns how long a frame of size bytes, not counting its FCS, keeps
// the channel busy, preamble included. An unknown rate is costed as 1 Mb/s.
func (r Rate) Airtime(size int) time.Duration {
	bits, t := 8*(size+fcsSize), &timings[r]
	if r == Wired {
		return time.Duration(bits) * time.Microsecond / wiredMbps
	}
	return time.Duration(int(t.preamble)+int(t.symbol)*divideUp(2*(bits+int(t.extraBits)), int(t.halfBits))) * time.Microsecond
}

// Cost returns the channel time that one broadcast of size bytes takes from a
// lone sender: DIFS, the mean backoff, and the frame's airtime.
func (r Rate) Cost(size int) time.Duration {
	switch {
	case r == Wired:
		return r.Airtime(size)
	case r == 0 || r.DSSS():
		return 50*time.Microsecond + 31*20*time.Microsecond/2 + r.Airtime(size)
	}
	return 34*time.Microsecond + 15*9*time.Microsecond/2 + r.Airtime(size)
}

func divideUp(a, b int) int { return (a + b - 1) / b }
