package conformance

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// recovery leaves time for link state to give a node up, or to take it back.
const recovery = 20 * time.Second

// withSpareRelays gives a site's relays a twin each, across the street.
func withSpareRelays(t *testing.T, spec string) *topology.Topology {
	top, err := topology.Load(spec)
	if must(t, err); top.Site == nil {
		return top
	}
	var positions []mesh.Position
	for i, n := range top.Nodes {
		if positions = append(positions, *n.Position); i > 0 && i < len(top.Nodes)-1 {
			positions = append(positions, mesh.Position{X: n.Position.X, Y: 20})
		}
	}
	top, err = top.Site.Place(spec, positions)
	must(t, err)
	top.Ends.From, top.Ends.To = 0, sim.Index(len(positions)-1)
	return top
}

func TestRelayDeath(t *testing.T) {
	alsoOnSite(t, ladder, func(t *testing.T, spec string, config sim.Config) {
		m := beginOn(t, withSpareRelays(t, spec), config)
		f := m.across(sim.Flow{Size: 500, Interval: 50 * time.Millisecond})
		m.Run(2 * time.Second)
		m.Kill(m.busiestRelay())
		m.Run(recovery)
		t.Logf("the longest gap was %.0f ms", f.Result().LongestGapMs)
		m.Measure()
		m.Run(4 * time.Second)
		m.Finish()
		m.wantDelivery("the flow that lost its relay", f, 0.9)
		m.wantSound()
	})
}

func TestRestart(t *testing.T) {
	for _, role := range []string{"source", "relay", "destination"} {
		t.Run(role, func(t *testing.T) {
			alsoOnSite(t, "chain:hops=2,delivery=0.9,skip=0", func(t *testing.T, spec string, config sim.Config) {
				m := begin(t, spec, config)
				f := m.across(sim.Flow{Size: 500, Interval: 50 * time.Millisecond})
				victim := map[string]sim.Index{"source": m.from, "relay": m.nodes / 2, "destination": m.to}[role]
				// With the destination unheard, the others still hold packets that it has delivered.
				unheard := false
				m.Filter(func(f *sim.Frame, _ sim.Index, bytes []byte) []byte {
					if unheard && f.From == m.to {
						return nil
					}
					return bytes
				})
				for _, before := range []time.Duration{10 * time.Millisecond, 60 * time.Millisecond, 300 * time.Millisecond} {
					m.Run(3 * time.Second)
					unheard = true
					m.Run(before)
					must(t, m.Restart(victim))
					unheard = false
				}
				m.Run(recovery)
				m.Measure()
				m.Run(4 * time.Second)
				m.Finish()
				m.wantDelivery("the flow after the restart", f, 0.9)
				m.wantSound()
			})
		})
	}
}

func TestPartitionHeals(t *testing.T) {
	alsoOnSite(t, lossyChain, func(t *testing.T, spec string, config sim.Config) {
		m := begin(t, spec, config)
		f := m.across(sim.Flow{Size: 500, Interval: 100 * time.Millisecond})
		m.Run(time.Second)
		must(t, m.Partition(0, 1))
		m.Run(5 * time.Second)
		must(t, m.Heal())
		m.Run(recovery)
		m.Measure()
		m.Run(5 * time.Second)
		m.Finish()
		m.wantDelivery("the flow after the partition", f, 0.9)
		m.wantSound()
	})
}

// A holder of the key can send anything, so hosts may get anything here. The nodes
// must come through it, and be as good as new once they have forgotten it.
func TestMangledMessagesDoNoLastingHarm(t *testing.T) {
	alsoOnSite(t, lossyChain, func(t *testing.T, spec string, config sim.Config) {
		m := begin(t, spec, config)
		sealer, err := wire.NewSealer(sim.MeshName, nil)
		must(t, err)
		rng, mangling := rand.New(rand.NewPCG(config.Seed, 0)), true
		m.Filter(func(_ *sim.Frame, _ sim.Index, bytes []byte) []byte {
			if !mangling || rng.IntN(8) > 0 {
				return bytes
			}
			header, body, err := sealer.Open(bytes)
			must(t, err)
			var b wire.Builder
			for b.Reset(0, 0, wire.MaxFrame); len(body) > 0; {
				kind, message, rest, err := wire.NextMessage(body)
				if must(t, err); !kind.LinkState() {
					message = mangle(rng, message)
				}
				b.Add(kind, wire.UseHeader, message)
				body = rest
			}
			return sealer.Seal(nil, header, b.Body())
		})
		flows := []*sim.Running{
			m.across(sim.Flow{Size: 200, Interval: 10 * time.Millisecond}),
			m.start(sim.Flow{From: m.to, To: m.from, Size: 200, Interval: 10 * time.Millisecond}),
		}
		m.Run(3 * time.Second)
		mangling = false
		for _, f := range flows {
			f.Stop()
		}
		m.wantQuiet()
		m.Run(forgetAfter)
		m.Measure()
		m.wantPings("after the mangling")
	})
}

// mangle cuts a message short, or changes a byte near its start, where the fields are.
func mangle(rng *rand.Rand, message []byte) []byte {
	const fields = 64
	at := rng.IntN(min(len(message), fields) + 1)
	if at == len(message) || rng.IntN(4) == 0 {
		return message[:at]
	}
	message[at] = []byte{0, 0xff, message[at] + 1, byte(rng.Uint32())}[rng.IntN(4)]
	return message
}
