package hop

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

func TestUnicastIsGuessedFromBroadcasts(t *testing.T) {
	can := []linkstate.Abilities{{Features: linkstate.Unicast}}
	for _, c := range []struct {
		name       string
		theirs     []linkstate.Abilities
		deliveries map[mesh.Rate]float64
		want       mesh.Rate
		airtime    time.Duration
	}{
		{"to a monitor", nil, map[mesh.Rate]float64{mesh.Rate6: 1}, 0, 0},
		{"strong", can, map[mesh.Rate]float64{mesh.Rate6: 1, mesh.Rate54: 1}, mesh.MCS(7), 195 * time.Microsecond},
		{"fading", can, map[mesh.Rate]float64{mesh.Rate6: 1, mesh.Rate18: 0.9, mesh.Rate24: 0.5}, mesh.MCS(2), 720 * time.Microsecond},
		{"one rate", can, map[mesh.Rate]float64{mesh.Rate6: 1}, mesh.MCS(2), 650 * time.Microsecond},
		{"802.11b alone", can, map[mesh.Rate]float64{mesh.Rate1: 0.5}, mesh.Rate1, 25 * time.Millisecond},
	} {
		links := []linkstate.Link{{From: 1, To: 0, Rate: mesh.Rate6, Delivery: 1}}
		for rate, delivery := range c.deliveries {
			links = append(links, linkstate.Link{From: 0, To: 1, Rate: rate, Delivery: delivery})
		}
		channels := []mesh.Channel{6}
		g := linkstate.NewGraph([]linkstate.Node{{ID: 1, Channels: channels, Abilities: can}, {ID: 2, Channels: channels, Abilities: c.theirs}}, links)
		if u, ok := UnicastBetween(g, 0, 1); ok != (c.want != 0) || u.Rate != c.want || (u.Airtime-c.airtime).Abs() > c.airtime/20 {
			t.Errorf("%s: got %+v, %v; want %v and about %v", c.name, u, ok, c.want, c.airtime)
		}
	}
}
