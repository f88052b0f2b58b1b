package mesh

import "time"

const (
	fcsSize = 4
	// The SERVICE field and the tail that OFDM adds to a frame.
	ofdmExtraBits = 22
)

// Airtime returns how long a frame of size bytes, not counting its FCS, keeps
// the channel busy, preamble included. An unknown rate is costed as 1 Mb/s.
func (r Rate) Airtime(size int) time.Duration {
	bits := 8 * (size + fcsSize)
	switch {
	case r == Wired:
		return time.Duration(bits) * time.Microsecond / wiredMbps
	case r == 0:
		return Rate1.Airtime(size)
	case r.DSSS():
		return time.Duration(192+divideUp(2*bits, int(r))) * time.Microsecond
	}
	preamble := 20
	if index, ok := r.MCS(); ok {
		trainingFields := [4]int{1, 2, 4, 4}[index/8]
		preamble = 32 + 4*trainingFields
	}
	return time.Duration(preamble+4*divideUp(bits+ofdmExtraBits, r.symbolBits())) * time.Microsecond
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
