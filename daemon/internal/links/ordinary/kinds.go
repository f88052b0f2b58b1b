// Package ordinary carries frames on a Wi-Fi interface that the kernel runs, in an IBSS or
// an 802.11s mesh. The card retries and aggregates unicast, and nothing is injected.
package ordinary

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/daemon/internal/drivers"
	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/radio"
	"github.com/soarmesh/soarmesh/daemon/internal/links/wifi"
	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// The kinds.
var (
	Adhoc     = joining(node.Adhoc, nl80211.Adhoc, radio.Kind.Lonely)
	MeshPoint = joining(node.MeshPoint, nl80211.MeshPoint, "check that one in range runs in 802.11s mode too, with the same channel and key, and with mesh ")
	AsIs      = links.Kind{
		Name: string(node.AsIs), Asked: []node.Mode{node.AsIs}, Ordinary: true, Use: "used as it is",
		Lonely:  "check with `iw dev IF station dump` that the interface reaches another node, and that it runs with the same key and with mesh ",
		Matches: wifi.Kind.Matches, Open: openAsIs,
	}
)

// beaconInterval is ten times the usual. Beacons only tell the cards of each other's abilities.
const beaconInterval = 1000

func joining(asked node.Mode, mode nl80211.Mode, lonely string) links.Kind {
	return links.Kind{
		Name: string(asked), Asked: []node.Mode{asked}, Ordinary: true, Mode: mode, Lonely: lonely, Matches: wifi.Kind.Matches,
		Open: func(r links.Request, v links.View) (links.Link, links.Plan, error) { return open(r, v, mode) },
	}
}

// member is a link whose cell the daemon joins itself.
type member struct {
	*link
	wifi.Channel
	kernel     links.Kernel
	membership nl80211.Membership
}

func open(r links.Request, v links.View, mode nl80211.Mode) (links.Link, links.Plan, error) {
	channel, err := wifi.Choose(r, v, mode)
	if err != nil {
		return nil, links.Plan{}, err
	}
	r.Channel = channel.Number
	p, driver := plan(r), drivers.Named(r.Kernel.Driver(v.Name))
	if p.Rates, err = radio.ChooseRates(r, legacy(channel.Band.Rates)); err != nil {
		return nil, p, fmt.Errorf("%w; in this mode the rate is that of broadcasts, and the card chooses for unicast", err)
	}
	p.Tuning, p.CellName = channel.Tuning, r.Mesh[:min(len(r.Mesh), nl80211.MaxCellName)]
	p.Features = channel.Features()
	if driver.Emulated {
		p.Tuning = nl80211.Tuning{Frequency: p.Frequency}
	}
	m := nl80211.Membership{
		Cell: nl80211.Cell{Name: p.CellName, BSSID: r.BSSID, Tuning: p.Tuning},
		Mode: mode, BeaconInterval: beaconInterval, Owned: true,
	}
	// Beacons and MAC ACKs go at a basic rate, and so do the broadcasts of some drivers that cannot be steered.
	if slices.Contains(channel.Band.Rates, mesh.Rate6) && channel.Number != 14 {
		m.BasicRate = mesh.Rate6
	}
	switch {
	case r.Rate != 0:
	case driver.Broadcasts == drivers.Lowest:
		p.Rates = p.Rates[:1]
	case driver.Broadcasts == drivers.AtJoin:
		p.Rates = []mesh.Rate{cmp.Or(m.BasicRate, p.Rates[0])}
	}
	m.BroadcastRate = p.Rates[0]
	return &member{newLink(r.BSSID), channel, r.Kernel, m}, p, nil
}

// Tune joins afresh, which also undoes whatever else was set.
func (m *member) Tune(v links.View) error {
	_ = m.kernel.Leave(v.Index, m.membership.Mode) // It need not be in a cell.
	return m.kernel.Join(v.Index, m.membership)
}

func openAsIs(r links.Request, v links.View) (links.Link, links.Plan, error) {
	if !v.Ethernet {
		return nil, links.Plan{}, errors.New("it is in monitor mode, and as-is is for an interface that the kernel runs; use --mode monitor, which keeps its channel")
	}
	if v.Master != 0 {
		return nil, links.Plan{}, errors.New("it is part of a bridge or another mesh, which takes its frames; take it out, or name the bridge instead")
	}
	if _, ht := r.Rate.MCS(); ht {
		return nil, links.Plan{}, fmt.Errorf("its broadcasts cannot go at %v; give the legacy rate that it is set to, or auto", r.Rate)
	}
	r.Channel = cmp.Or(r.Channel, v.WiFi.Frequency.Channel())
	p := plan(r)
	if p.Rates = []mesh.Rate{r.Rate}; r.Rate == 0 {
		p.Rates[0] = measureRate(r.Kernel, v)
	}
	return newLink(r.BSSID), p, nil
}

func plan(r links.Request) links.Plan {
	return links.Plan{Channel: r.Channel, Protocol: wire.EtherType, LeastMTU: r.MaxFrame - kernelHeaders + trailerSize}
}

func legacy(rates []mesh.Rate) []mesh.Rate {
	return slices.DeleteFunc(slices.Clone(rates), func(r mesh.Rate) bool { _, ht := r.MCS(); return ht })
}
