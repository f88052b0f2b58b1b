package wire

import (
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
)

// A sender that picks a rate for the moment uses fast ones only when they work, so its
// frames would flatter the link. Their headers name the rate by a second code. The first
// release counts no frame whose rate it does not know.

const (
	uncountedOFDM = 192
	uncountedHT   = uncountedOFDM + 8
)

var (
	ofdmRates = mesh.OFDMRates()
	firstHT   = mesh.MCS(0)
)

// CanUncount reports whether a rate has a second code.
func CanUncount(rate mesh.Rate) bool {
	return rate >= firstHT && rate-firstHT < mesh.Wired-uncountedHT || slices.Contains(ofdmRates, rate)
}

func (h *Header) rateByte() byte {
	switch {
	case !h.Uncounted || !CanUncount(h.Rate):
		return byte(h.Rate)
	case h.Rate >= firstHT:
		return byte(h.Rate - firstHT + uncountedHT)
	}
	return byte(uncountedOFDM + slices.Index(ofdmRates, h.Rate))
}

func rateOf(code byte) (rate mesh.Rate, uncounted bool) {
	switch {
	case code < uncountedOFDM || mesh.Rate(code) == mesh.Wired:
		return mesh.Rate(code), false
	case code >= uncountedHT:
		return mesh.Rate(code-uncountedHT) + firstHT, true
	}
	return ofdmRates[code-uncountedOFDM], true
}
