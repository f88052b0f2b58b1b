package cable

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const self, other mesh.NodeID = 1, 2

func newSet() *Set {
	rng := rand.New(rand.NewPCG(1, 1))
	links := linkstate.New(0, linkstate.Config{ID: self, Rand: rng, FrameLimit: 1560, Interfaces: []linkstate.Interface{{Rates: []mesh.Rate{mesh.Wired}}}})
	return New(self, links, rng)
}

func TestAMarkComesBackWithWhatHadArrived(t *testing.T) {
	s, now := newSet(), mesh.Time(time.Second)
	h, sent := &wire.Header{Sender: other, Receiver: self}, mark{iface: 3, sent: 77, offered: 5000, pause: 9 * time.Millisecond}
	var data, marked, answer wire.Builder
	for _, b := range []*wire.Builder{&data, &marked, &answer} {
		b.Reset(0, 0, 1560)
	}
	data.Add(typePadding, wire.UseProbe, padding[:])
	marked.Add(typeMark, wire.UseProbe, sent.append(nil))
	for _, b := range []*wire.Builder{&data, &marked} {
		if err := s.Heard(now, 0, h, b.Body()); err != nil {
			t.Fatal(err)
		}
	}
	s.Fill(now, &answer)
	kind, message, _, _ := wire.NextMessage(answer.Body())
	r := wire.NewReader(message)
	if got, want := readReport(&r), (report{sent, stampOf(now), total(packetOverhead + data.Size())}); kind != typeReport || got != want || answer.Receiver != other {
		t.Errorf("got type %d for %v, %+v; want %+v", kind, answer.Receiver, got, want)
	}
}

// A host that stalls makes a queue that empties at once, and a clock may wrap at any time.
func TestAHiccupOrAWrapCutsNoPace(t *testing.T) {
	p := newPeer(0, other)
	start := mesh.Time((1<<32)*time.Microsecond - time.Second)
	for i := range 200 {
		sent := start.Add(time.Duration(i) * markGap)
		arrived := sent
		if i%50 >= 10 {
			arrived = max(sent, start.Add(time.Duration(i/50*50+18)*markGap))
		}
		count := total(i*markBytes) - 1_000_000
		p.offered = count
		p.take(arrived, report{mark{sent: stampOf(sent), offered: count}, stampOf(arrived) + 12345, count})
		if p.pacer.paces() {
			t.Fatalf("after mark %d the pace is %g", i, p.pacer.rate)
		}
	}
}

// Whatever a neighbour reports, the pace stays usable and the tables bounded.
func FuzzHeard(f *testing.F) {
	var congested []byte
	for i := range 12 {
		var b wire.Builder
		b.Reset(0, 0, 1560)
		m := mark{purpose: purpose(i / 10 * (i - 9)), sent: stamp(990_000 + 10_000*i), offered: total(i * markBytes)}
		b.Add(typeReport, wire.UseProbe, report{m, stamp(50_000 * i), total(i * markBytes * 3 / 4)}.append(nil))
		b.Add(typeMark, wire.UseProbe, m.append(nil))
		congested = append(append(congested, byte(len(b.Body()))), b.Body()...)
	}
	f.Add(congested, false)
	f.Add(congested, true)
	f.Fuzz(func(t *testing.T, frames []byte, tested bool) {
		s, now, h := newSet(), mesh.Time(time.Second), &wire.Header{Sender: other, Receiver: self}
		_ = s.Heard(now, 0, h, nil)
		p := s.peers[0]
		if tested {
			p.test.begin(now, firstTrial)
		}
		var b wire.Builder
		for r := wire.NewReader(frames); r.Len() > 0 && r.Err() == nil; now = now.Add(50 * time.Millisecond) {
			_ = s.Heard(now, 0, h, r.Bytes(int(r.Uint8())))
			if !(p.pacer.rate >= leastCapacity && p.pacer.rate <= mesh.FullCapacity) || p.pacer.opens() > now.Add(longestDrain) || len(p.owed) > maxOwed {
				t.Fatalf("%+v", p)
			}
			if wait, _ := s.Turnaround(0, other); wait < 0 || wait > 2*longestRoundTrip {
				t.Fatalf("a turnaround of %v", wait)
			}
			s.Advance(now)
			b.Reset(0, 0, 1560)
			if s.Fill(now, &b); !b.Empty() {
				s.Sent(now, &b)
			}
		}
	})
}
