package radio

import (
	"slices"

	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// maxWideMCS leaves out three and four streams, since link state samples at most 64 rates.
const maxWideMCS = 15

// withWide adds the rates of a 40 MHz channel. Those of 20 MHz stay, for the neighbours that hear no others.
func withWide(rates []mesh.Rate) []mesh.Rate {
	all := slices.Clone(rates)
	for _, rate := range rates {
		if index, ok := rate.MCS(); ok && index <= maxWideMCS {
			all = append(all, rate.Widened())
		}
	}
	return all
}

// heardBy returns the codings that neighbours with these features decode.
func heardBy(f linkstate.Features) (o radiotap.HT) {
	if f&linkstate.HearsSTBC != 0 {
		o |= radiotap.STBC
	}
	if f&linkstate.HearsLDPC != 0 {
		o |= radiotap.LDPC
	}
	return o
}
