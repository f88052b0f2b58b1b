package soar

// These are the ways in which soar departs from the paper.

import (
	"errors"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func direct(t testing.TB) (w *world, source, destination *member) {
	w = newWorld(t, Default(), both{0, 1, 1})
	return w, w.nodes[0], w.nodes[1]
}

// each returns the frames of packets that are sent one by one.
func (m *member) each(to *member, numbers ...byte) (frames []*frame) {
	for _, n := range numbers {
		m.ping(to, n)
		frames = append(frames, m.pull())
	}
	return frames
}

func TestPriorityDelayFollowsAirtime(t *testing.T) {
	_, s, _, r2, _, d := diamond(t, Default())
	s.ping(d, 0)
	f := s.pull().to(r2)
	_, wait := r2.nextData()
	want(t, "wait", wait, mesh.Rate6.Cost(f.size)+2*stepMargin)
}

func TestAnACKThatLacksThePacketEndsTheWait(t *testing.T) {
	_, s, r1, r2, _, d := diamond(t, Default())
	frames := s.each(d, 0, 1)
	frames[0].to(r2)
	frames[1].to(r1, r2)
	r1.pull().to(r2)
	wantAll(t, "forwarded at once", r2.pull().packets(), 0)
}

func TestPacketsReachTheHostInOrderAndOnce(t *testing.T) {
	_, s, d := direct(t)
	frames := s.each(d, 0, 1, 2, 3)
	for _, i := range []int{2, 1, 2, 0, 0, 3, 1} {
		frames[i].to(d)
	}
	wantAll(t, "delivered", d.got(), 0, 1, 2, 3)
}

func TestAGapHoldsPacketsForABoundedTime(t *testing.T) {
	w, s, d := direct(t)
	frames := s.each(d, 0, 1)
	frames[1].to(d)
	w.pass(promptGap - 1)
	wantAll(t, "delivered early", d.got())
	w.pass(1)
	frames[0].to(d)
	wantAll(t, "delivered", d.got(), 1)
}

func TestAPacketKnownToBeLostIsSkippedAtOnce(t *testing.T) {
	w, s, d := direct(t)
	s.each(d, 0)
	for n := byte(1); s.fake.Drops[forwarder.DropRetries] == 0; n++ {
		// Each later packet draws an ACK that lacks the first.
		s.each(d, n)[0].to(d)
		d.nextFrame().to(s)
		if f := s.pull(); s.fake.Drops[forwarder.DropRetries] > 0 {
			wantAll(t, "delivered before the notice", d.got())
			f.to(d)
		}
		w.pass(time.Microsecond)
	}
	wantAll(t, "delivered", d.got(), upTo(14)[1:]...)
}

func TestNoNoticeIsSentOfAPacketThatMayHaveArrived(t *testing.T) {
	_, s, d := direct(t)
	s.ping(d, 0)
	tries := 0
	for f, _ := s.next(); f != nil; f, _ = s.next() {
		want(t, "size", len(f.messages[0].packets), packetOverhead+84)
		tries++
	}
	want(t, "tries", tries, 13)
}

func TestRetriesKeepAHopsLossUnderATenthOfAPercent(t *testing.T) {
	retries := new(adaptive).retries
	for _, delivery := range []float64{1, .67, .4, .2, .1} {
		loss := 1.0
		for range 1 + retries(delivery) {
			loss *= 1 - delivery
		}
		if loss >= 0.001 || retries(delivery) < 7 {
			t.Errorf("delivery %v: %d retries lose %v", delivery, retries(delivery), loss)
		}
	}
}

func TestSrcrListsOneNextHop(t *testing.T) {
	_, s, r1, _, _, d := diamond(t, Srcr())
	s.ping(d, 0)
	want(t, "lists only the best relay", s.pull().lists(r1), true)
}

func TestASilentRelayIsLeftOutUntilItIsHeardAgain(t *testing.T) {
	w := newWorld(t, Default(), both{0, 1, 1}, both{1, 3, 1}, both{0, 2, 1}, both{2, 3, .9})
	s, dead, spare, d := w.nodes[0], w.nodes[1], w.nodes[2], w.nodes[3]
	s.ping(d, 0)
	start, f := w.Now, s.pull()
	for f.lists(dead) {
		f = s.nextFrame()
	}
	if took := w.Now.Sub(start); !f.lists(spare) || took > 30*ms {
		t.Errorf("list %v after %v", f.messages[0].list, took)
	}
	want(t, "error", s.fake.HearFrame(dead.env.ID), nil)
	want(t, "listed again", s.nextFrame().lists(dead), true)
}

func TestSmallPacketsShareAFrame(t *testing.T) {
	_, s, d := direct(t)
	s.ping(d, upTo(16)...)
	want(t, "packets", len(s.pull().packets()), 16)
}

func TestAPingPassesTCPAndIgnoresATurn(t *testing.T) {
	_, s, r, d := line(t, Default())
	s.send(d, ip.TCP, 1400, upTo(16)...)
	s.pull().to(r)
	want(t, "the relay interrupts with bulk data", r.pull(), nil)
	s.ping(d, 99)
	s.pull().to(r)
	r.pull().to(d)
	wantAll(t, "delivered", d.got(), 99)
}

func TestARelayWaitsForTheEndOfATurn(t *testing.T) {
	_, s, r, d := line(t, Default())
	s.send(d, ip.TCP, 1400, upTo(8)...)
	for f := s.pull(); f.to(r).messages[0].more > 0; f = s.pull() {
		want(t, "frame during the turn", r.pull(), nil)
	}
	if _, wait := r.nextData(); wait == 0 || wait > mesh.Rate6.Cost(0) {
		t.Errorf("the relay's turn began after %v", wait)
	}
}

func TestNodesThatListEachOtherDoNotLoop(t *testing.T) {
	w := newWorld(t, Default(), both{0, 1, 1}, both{1, 2, 1}, both{2, 3, 1})
	s, a, b, d := w.nodes[0], w.nodes[1], w.nodes[2], w.nodes[3]
	b.fake.View = graphOf(both{0, 1, 1}, both{1, 2, 1}, both{1, 3, 1})
	s.ping(d, 0)
	s.pull().to(a)
	a.pull().to(s, b)
	for f, _ := b.next(); f != nil; f, _ = b.next() {
		if f.to(a); a.flow().Status.Sent+a.flow().Status.Retransmitted > 1 || len(a.flow().held) > 0 {
			t.Fatal("the packet came back")
		}
	}
	want(t, "buffers left", a.env.Pool.Lent()+b.env.Pool.Lent(), 0)
}

func TestRelaysWhoseRanksCrossDoNotBothLetGo(t *testing.T) {
	_, s, r1, r2, _, d := diamond(t, Default())
	frames := s.each(d, 0, 1)
	frames[0].to(r1, r2)
	r1.pull().to(r2)
	r2.fake.View = graphOf(both{0, 2, 1}, both{2, 4, 1})
	r1.fake.View = graphOf(both{0, 1, 1}, both{1, 4, .5})
	frames[1].to(r2)
	r2.nextFrame().to(r1)
	want(t, "the first relay still holds its packet", len(r1.flow().held), 1)
}

func TestARestartedDestinationDeliversNothingOfItsLastStart(t *testing.T) {
	_, s, d := direct(t)
	d.env.Boot++
	s.each(d, 0)[0].to(d)
	wantAll(t, "delivered", d.got())
	s.fake.View.Node(1).Boot++
	s.each(d, 1)[0].to(d)
	wantAll(t, "delivered once the source knows", d.got(), 1)
}

func TestAFloodOfFlowsIsRefusedAndThenForgotten(t *testing.T) {
	w, s, r, d := line(t, Default())
	raw, refused := s.each(d, 0)[0].raw[0], 0
	for i := range 2 * maxFlows {
		raw[1], raw[2] = byte(i), byte(i>>8)
		if errors.Is(r.fake.Protocol.Receive(w.Now, &forwarder.Heard{Sender: s.env.ID, Rate: mesh.Rate6}, raw), forwarder.ErrFull) {
			refused++
		}
	}
	want(t, "refused", refused, maxFlows)
	for range 70 {
		w.pass(time.Second)
	}
	want(t, "flows and buffers left", len(r.flows.All())+r.env.Pool.Lent(), 0)
}

func TestEveryTruncationOfAMessageIsRefused(t *testing.T) {
	_, s, _, _, _, d := diamond(t, Default())
	raw := s.each(d, 0)[0].raw[0]
	for n := range raw {
		if err := new(message).parse(raw[:n]); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%d bytes give %v", n, err)
		}
	}
}

func TestNoPacketTakesTheBasePastItsLimit(t *testing.T) {
	for _, c := range []struct {
		base, offset seq
		want         error
	}{{maxSeq - 1, 0, nil}, {maxSeq - 1, 1, wire.ErrMalformed}, {maxSeq, 0, wire.ErrMalformed}} {
		m := message{flags: hasData, base: c.base, source: 1, destination: 2, list: hop.ListOf(0)}
		if err := new(message).parse(appendPacket(m.append(nil), c.offset, []byte{1})); !errors.Is(err, c.want) {
			t.Errorf("packet %d+%d gives %v", c.base, c.offset, err)
		}
	}
}

func TestTheLongestHeaderFitsTheHeadroom(t *testing.T) {
	m := message{flags: hasData | hasReport | hasOwnRank, bitmap: make([]byte, maxBitmap-4), list: hop.ListOf(1, 2, 3, 4, 5, 6)}
	if size := wire.Overhead + wire.MessageOverhead + len(m.append(nil)) + packetOverhead; size > wire.Headroom {
		t.Errorf("%d bytes", size)
	}
}

// FuzzMessages gives a source, a relay and a destination that share a flow any two
// messages, and then lets them talk.
func FuzzMessages(f *testing.F) {
	start := func(t testing.TB, variant uint8) (*world, []byte, []byte) {
		w, s, r, _, _, d := diamond(t, []forwarder.Factory{Default(), Paper(), Srcr()}[variant%3])
		s.ping(d, upTo(12)...)
		first := s.pull().to(r)
		r.nextFrame().to(d)
		return w, first.raw[0], d.nextFrame().raw[0]
	}
	for variant := range uint8(3) {
		_, data, ack := start(f, variant)
		f.Add(variant, data, ack)
	}
	f.Fuzz(func(t *testing.T, variant uint8, a, b []byte) {
		w, _, _ := start(t, variant)
		for _, raw := range [][]byte{a, b} {
			for _, m := range w.nodes {
				_ = m.fake.Protocol.Receive(w.Now, &forwarder.Heard{Sender: mesh.NodeID(variant / 3 % 6), Rate: mesh.Rate6, Size: len(raw)}, raw)
			}
			w.pass(ms)
		}
		for round := range 40 {
			for _, m := range w.nodes {
				if f := m.pull(); f != nil {
					for _, other := range w.nodes {
						for _, raw := range f.raw {
							if other != m {
								_ = other.fake.Protocol.Receive(w.Now, &forwarder.Heard{Sender: m.env.ID, Rate: mesh.Rate6, Size: f.size}, raw)
							}
						}
					}
				}
				m.fake.Protocol.Deadline(w.Now)
			}
			w.pass(time.Duration(round*round) * ms)
		}
		for _, m := range w.nodes {
			want(t, "buffers left", m.env.Pool.Lent(), 0)
		}
	})
}
