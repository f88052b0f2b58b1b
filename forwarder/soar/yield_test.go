package soar

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
)

func TestADataMessageSaysHowLongItsPacketsWereKeptWaiting(t *testing.T) {
	for _, c := range []struct {
		factory    forwarder.Factory
		kept, said time.Duration
	}{{Default(), 0, 0}, {Default(), 320 * ms, 300 * ms}, {Default(), 2 * time.Second, 750 * ms}, {Paper(), 320 * ms, 0}} {
		w, s, r, d := line(t, c.factory)
		s.ping(d, 1)
		s.pull().to(r)
		w.pass(c.kept)
		f, _ := r.nextData()
		want(t, "wait", f.messages[0].wait(), c.said)
	}
}

func TestBackingOffIsNoWait(t *testing.T) {
	w := newWorld(t, Default(), both{0, 1, 0.3})
	s := w.nodes[0]
	s.send(w.nodes[1], ip.UDP, 1400, 1)
	var longest time.Duration
	for f, gap := s.nextData(); f != nil; f, gap = s.nextData() {
		want(t, "wait", f.messages[0].wait(), 0)
		longest = max(longest, gap)
	}
	if longest < waitUnit {
		t.Errorf("the longest RTO was only %v", longest)
	}
}

func TestASourceYieldsOnlyToOtherPairsOnItsInterface(t *testing.T) {
	const wait = usualWait + 160*ms // Said as 150 above the usual.
	for name, c := range map[string]struct {
		source, destination mesh.NodeID
		iface               mesh.Iface
		wait, later         time.Duration
		spacing             time.Duration
	}{
		"another pair":      {3, 2, 0, wait, 0, 150 * ms / 16},
		"half forgotten":    {3, 2, 0, wait, yieldMemory / 2, 75 * ms / 16},
		"forgotten":         {3, 2, 0, wait, yieldMemory, 0},
		"the longest wait":  {3, 2, 0, time.Hour, 0, 16 * forwarder.FrameCost(mesh.Rate6)},
		"a usual wait":      {3, 2, 0, usualWait, 0, 0},
		"its own flow":      {1, 2, 0, wait, 0, 0},
		"its own TCP ACKs":  {2, 1, 0, wait, 0, 0},
		"another interface": {3, 2, 1, wait, 0, 0},
	} {
		w, s, r, d := line(t, Default())
		s.send(r, ip.UDP, 1400, upTo(100)...)
		f := s.flow()
		m := message{flags: hasData, flow: f.ID + 1, source: c.source, destination: c.destination, list: hop.ListOf(0)}
		m.setWait(c.wait)
		err := s.fake.Protocol.Receive(w.Now, &forwarder.Heard{Sender: d.env.ID, Iface: c.iface, Rate: mesh.Rate6}, appendPacket(m.append(nil), 0, []byte{1}))
		want(t, name+": error", err, nil)
		w.pass(c.later)
		want(t, name, f.source.yield.spacing(f), c.spacing)
	}
}

func TestAYieldingSourceKeepsItsPaceAndWakesForIt(t *testing.T) {
	w, s, r, _ := line(t, Default())
	s.send(r, ip.UDP, 1400, upTo(windowIncrement)...)
	s.flow().source.yield = yield{excess: 320 * ms, heard: w.Now}
	start, sent := w.Now, map[seq]bool{}
	for len(sent) < windowIncrement {
		for _, packet := range s.nextFrame().packets() {
			sent[packet] = true
		}
	}
	// The first burst is free, and the other four are 20 ms apart.
	if took := w.Now.Sub(start); took < 70*ms || took > 90*ms {
		t.Errorf("the window took %v", took)
	}
}
