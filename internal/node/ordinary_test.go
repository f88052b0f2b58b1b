package node

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

type deafHost struct{}

func (deafHost) Deliver([]byte) {}

func TestAnOrdinaryCardNeverHoldsBroadcastsAtTwoRates(t *testing.T) {
	iface := Interface{Name: "wlan0", Channel: 6, Rates: mesh.OFDMRates(), Abilities: linkstate.Abilities{Features: linkstate.Unicast}}
	n, err := New(0, Config{ID: 1, Interfaces: []Interface{iface}}, rand.New(rand.NewPCG(1, 1)), deafHost{})
	if err != nil {
		t.Fatal(err)
	}
	var card []Transmission
	sent, rates := 0, map[mesh.Rate]bool{}
	// The card is so slow that probes and samples pile up.
	for now := mesh.Time(0); now < mesh.Time(5*time.Second); now = now.Add(50 * time.Millisecond) {
		if len(card) > 0 {
			card = card[1:]
			n.Sent(now, 0, false)
		}
		for tx, ok := n.Pull(now, 0); ok; tx, ok = n.Pull(now, 0) {
			if len(card) > 0 && card[0].Rate != tx.Rate || int(tx.Counter) != sent {
				t.Fatalf("frame %d at %v is given as number %d to a card that holds %v", tx.Counter, tx.Rate, sent, card)
			}
			card, sent, rates[tx.Rate] = append(card, tx), sent+1, true
		}
	}
	if len(rates) != len(iface.Rates) {
		t.Errorf("only the rates %v were used", rates)
	}
}
