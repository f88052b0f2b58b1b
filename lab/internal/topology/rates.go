package topology

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/mesh"
)

// Rates returns the radio rates that links name, slowest first.
func (t *Topology) Rates() []mesh.Rate {
	var rates []mesh.Rate
	for _, l := range t.Links {
		if l.Rate != 0 && l.Rate != mesh.Wired && !slices.Contains(rates, l.Rate) {
			rates = append(rates, l.Rate)
		}
	}
	slices.SortFunc(rates, func(a, b mesh.Rate) int { return cmp.Or(cmp.Compare(a.Mbps(), b.Mbps()), cmp.Compare(a, b)) })
	return rates
}

// DefaultRate returns 6 Mb/s, or the nearest rate that links name.
func (t *Topology) DefaultRate() mesh.Rate {
	rates := t.Rates()
	if len(rates) == 0 {
		return mesh.Rate6
	}
	gap := func(r mesh.Rate) float64 { return math.Abs(r.Mbps() - mesh.Rate6.Mbps()) }
	return slices.MinFunc(rates, func(a, b mesh.Rate) int { return cmp.Compare(gap(a), gap(b)) })
}

// DefaultRates returns DefaultRate alone or, on a site, all that an 802.11n radio of
// one stream has at 2.4 GHz, as soard would use.
func (t *Topology) DefaultRates() (rates []mesh.Rate) {
	if t.Site == nil {
		return []mesh.Rate{t.DefaultRate()}
	}
	for _, known := range thresholds {
		rates = append(rates, known.rate)
	}
	return rates
}

// ParseRates reads a --rate flag. Empty is DefaultRates, and so is "auto" on a site.
// Elsewhere "auto" is the rates that links name, or else those of 802.11a. It refuses
// a rate that no link carries.
func (t *Topology) ParseRates(text string) ([]mesh.Rate, error) {
	named := t.Rates()
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "":
		return t.DefaultRates(), nil
	case "auto":
		if t.Site != nil {
			return t.DefaultRates(), nil
		} else if len(named) == 0 {
			return mesh.OFDMRates(), nil
		}
		return named, nil
	}
	rate, err := mesh.ParseRate(text)
	if err != nil {
		return nil, err
	}
	if len(named) > 0 && !slices.ContainsFunc(t.Links, func(l Link) bool { return l.Rate == 0 || l.Rate == rate }) {
		names := make([]string, len(named))
		for i, r := range named {
			names[i] = r.String()
		}
		return nil, fmt.Errorf("%s has no link at the rate %v; use one of %s", t.Name, rate, strings.Join(names, ", "))
	}
	return []mesh.Rate{rate}, nil
}
