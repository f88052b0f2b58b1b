package mesh

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Rate is a bit rate as frames carry it: a legacy rate in units of 500 kb/s,
// 128 plus an HT MCS index at 20 MHz or 160 plus one at 40 MHz (both with the
// long guard interval), or Wired. Zero is unknown.
type Rate uint8

// The legacy rates, named by their Mb/s, and the rate of a cable.
const (
	Rate1   Rate = 2
	Rate2   Rate = 4
	Rate5_5 Rate = 11
	Rate11  Rate = 22
	Rate6   Rate = 12
	Rate9   Rate = 18
	Rate12  Rate = 24
	Rate18  Rate = 36
	Rate24  Rate = 48
	Rate36  Rate = 72
	Rate48  Rate = 96
	Rate54  Rate = 108
	Wired   Rate = 255
)

const (
	htBase     = 128
	wideBase   = htBase + maxMCS + 1
	wideSuffix = "/40"
	maxMCS     = 31
	// A cable is costed as the slowest Ethernet still in common use.
	wiredMbps = 100
)

// Data bits in one 4 µs symbol of one HT spatial stream.
var (
	htSymbolBits   = [8]int{26, 52, 78, 104, 156, 208, 234, 260}
	wideSymbolBits = [8]int{54, 108, 162, 216, 324, 432, 486, 540}
)

var (
	htMargins     = [8]DB{0, 3, 5, 8, 12, 16, 17, 18}
	legacyMargins = [256]DB{
		Rate1: -4, Rate2: -2, Rate5_5: 0, Rate11: 3,
		Rate6: 0, Rate9: 3, Rate12: 3, Rate18: 5, Rate24: 8, Rate36: 12, Rate48: 16, Rate54: 17,
	}
)

// DSSSRates returns the rates of 802.11b, slowest first.
func DSSSRates() []Rate { return []Rate{Rate1, Rate2, Rate5_5, Rate11} }

// OFDMRates returns the rates of 802.11a and g, slowest first.
func OFDMRates() []Rate {
	return []Rate{Rate6, Rate9, Rate12, Rate18, Rate24, Rate36, Rate48, Rate54}
}

// MCS returns the HT rate with an index from 0 to 31.
func MCS(index uint8) Rate { return Rate(htBase + index) }

// MCS returns the rate's HT index, if it has one.
func (r Rate) MCS() (index uint8, ok bool) {
	if r < htBase || r > wideBase+maxMCS {
		return 0, false
	}
	return uint8(r-htBase) % (maxMCS + 1), true
}

// Wide reports whether the rate takes a 40 MHz channel.
func (r Rate) Wide() bool { return r >= wideBase && r <= wideBase+maxMCS }

// Widened returns the 40 MHz rate of the same HT index, or a rate that has none as it is.
func (r Rate) Widened() Rate {
	if index, ok := r.MCS(); ok {
		return wideBase + Rate(index)
	}
	return r
}

// DSSS reports whether the rate is one of 802.11b.
func (r Rate) DSSS() bool { return r == Rate1 || r == Rate2 || r == Rate5_5 || r == Rate11 }

// Valid reports whether this version knows the rate.
func (r Rate) Valid() bool {
	_, ht := r.MCS()
	return ht || r == Wired || r.DSSS() || slices.Contains(OFDMRates(), r)
}

// Mbps returns the nominal speed.
func (r Rate) Mbps() float64 {
	if r == Wired {
		return wiredMbps
	}
	return float64(r.symbolBits()) / 4
}

// DB is a difference of signal strength, in decibels.
type DB int

// Margin returns how much more signal the rate needs than 6 Mb/s does. It follows 802.11's
// least receiver sensitivities, but for 9 Mb/s, whose weak code makes it no surer than 12.
// Those of 802.11b are assumed.
func (r Rate) Margin() DB { return margins[r] }

var margins = func() [256]DB {
	// Twice the width lets in twice the noise.
	const perStream, wide = 3, 3
	all := legacyMargins
	for index := range uint8(maxMCS + 1) {
		all[MCS(index)] = htMargins[index%8] + perStream*DB(index/8)
		all[MCS(index).Widened()] = all[MCS(index)] + wide
	}
	return all
}()

// symbolBits returns the data bits sent in 4 µs.
func (r Rate) symbolBits() int {
	if index, ok := r.MCS(); r.Wide() {
		return wideSymbolBits[index%8] * int(index/8+1)
	} else if ok {
		return htSymbolBits[index%8] * int(index/8+1)
	}
	return 2 * int(r)
}

func (r Rate) String() string {
	if index, ok := r.MCS(); r.Wide() {
		return MCS(index).String() + wideSuffix
	} else if ok {
		return "mcs" + strconv.Itoa(int(index))
	}
	switch r {
	case 0:
		return "unknown"
	case Wired:
		return "wired"
	}
	return strconv.FormatFloat(float64(r)/2, 'f', -1, 64)
}

// ParseRate reads a legacy rate in Mb/s, such as "5.5", or an HT one, such as "mcs7",
// or "mcs7/40" at 40 MHz.
func ParseRate(s string) (Rate, error) {
	text := strings.ToLower(strings.TrimSpace(s))
	if digits, ok := strings.CutPrefix(text, "mcs"); ok {
		digits, wide := strings.CutSuffix(digits, wideSuffix)
		if index, err := strconv.ParseUint(strings.TrimSpace(digits), 10, 8); err == nil && index <= maxMCS {
			if wide {
				return MCS(uint8(index)).Widened(), nil
			}
			return MCS(uint8(index)), nil
		}
	} else if mbps, err := strconv.ParseFloat(text, 64); err == nil {
		for _, r := range append(DSSSRates(), OFDMRates()...) {
			if r.Mbps() == mbps {
				return r, nil
			}
		}
	}
	return 0, fmt.Errorf("%q is not an 802.11 rate; use 1, 2, 5.5, 11, 6, 9, 12, 18, 24, 36, 48, 54, or mcs0 to mcs31", s)
}

// MarshalText writes the rate as String does.
func (r Rate) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (r *Rate) UnmarshalText(text []byte) (err error) {
	switch string(text) {
	case "unknown":
		*r = 0
	case "wired":
		*r = Wired
	default:
		*r, err = ParseRate(string(text))
	}
	return err
}
