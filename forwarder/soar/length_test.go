package soar

import (
	"slices"
	"testing"

	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

var modern = linkstate.Abilities{Features: linkstate.JoinsPieces, FrameLimit: wire.MaxFrame}

// able returns a source, a relay and a destination with some abilities, linked at a rate.
func able(t testing.TB, rate mesh.Rate, abilities ...linkstate.Abilities) (source, relay, destination *member) {
	w, source, relay, destination := line(t, Default())
	var nodes []linkstate.Node
	var links []linkstate.Link
	for i := range linkstate.Index(3) {
		n := *source.fake.View.Node(i)
		n.Abilities = abilities[i : i+1]
		nodes = append(nodes, n)
		for _, l := range source.fake.View.Out(i) {
			l.Rate = rate
			links = append(links, l)
		}
	}
	g := linkstate.NewGraph(nodes, links)
	for _, m := range w.nodes {
		m.fake.View = g
	}
	return source, relay, destination
}

func (m *member) sendIP(to *member, packets int) {
	for i := range packets {
		p := m.env.Pool.Copy(protocoltest.Packet(i, protocoltest.MTU))
		p.Transport = uint8(ip.TCP)
		m.fake.Protocol.Send(m.w.Now, to.env.ID, p)
	}
}

// burst counts the data frames that a node next sends without a pause.
func (m *member) burst(hearer *member) (frames int) {
	for f, _ := m.nextData(); f != nil; f = m.pull() {
		f.to(hearer)
		frames++
	}
	return frames
}

func TestFramesAreAsLongAsEachHopAllows(t *testing.T) {
	const packets = 9
	var released linkstate.Abilities
	short := linkstate.Abilities{Features: linkstate.JoinsPieces}
	for name, c := range map[string]struct {
		rate      mesh.Rate
		abilities []linkstate.Abilities
		frames    [2]int
	}{
		"all allow them":                {mesh.Rate24, []linkstate.Abilities{modern, modern, modern}, [2]int{6, 6}},
		"not the last hop":              {mesh.Rate24, []linkstate.Abilities{modern, modern, short}, [2]int{6, packets}},
		"not the first hop":             {mesh.Rate24, []linkstate.Abilities{modern, released, modern}, [2]int{packets, packets}},
		"the destination joins nothing": {mesh.Rate24, []linkstate.Abilities{modern, modern, released}, [2]int{packets, packets}},
		"at a slow rate":                {mesh.Rate6, []linkstate.Abilities{modern, modern, modern}, [2]int{packets, packets}},
	} {
		s, r, d := able(t, c.rate, c.abilities...)
		s.sendIP(d, packets)
		want(t, name+": frames", [2]int{s.burst(r), r.burst(d)}, c.frames)
		want(t, name+": delivered in order", slices.Equal(d.fake.Numbers(), []int{0, 1, 2, 3, 4, 5, 6, 7, 8}), true)
		want(t, name+": packets counted", [2]uint64{s.flow().Status.Sent, d.flow().Status.Received}, [2]uint64{packets, packets})
	}
}

func TestAFlowKeepsToTheLengthThatDoesBetter(t *testing.T) {
	for name, c := range map[string]struct {
		// Of ten frames, this many are lost.
		lostLong, lostShort int
		long                bool
	}{"no loss": {0, 0, true}, "loss at any length": {4, 4, true}, "loss by length": {6, 4, false}} {
		s, _, d := able(t, mesh.Rate24, modern, modern, modern)
		s.sendIP(d, 4)
		f, sent := s.flow(), map[bool]int{}
		for range 4000 {
			long := f.lengths.lengthen(f, &wire.Builder{Rate: mesh.Rate24})
			sent[long]++
			f.lengths.count(&held{long: long}, sent[long]%10 < map[bool]int{true: c.lostLong, false: c.lostShort}[long])
		}
		if sent[c.long] < 3000 {
			t.Errorf("%s: %d long frames and %d short", name, sent[true], sent[false])
		}
	}
}
