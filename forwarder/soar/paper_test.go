package soar

// Each test is one rule of the paper's section 3. Those of 3.3.2 are in package
// candidates, the window's and the RTO's arithmetic in ratecontrol, and the limit
// on the card in node.

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/ip"
)

func TestPaperEachHopWritesItsOwnListInOrderOfETX(t *testing.T) {
	_, s, r1, r2, r3, d := diamond(t, Paper())
	s.ping(d, 0)
	want(t, "the source lists the relays", s.pull().to(r1).lists(r1, r2, r3), true)
	want(t, "the relay lists the destination", r1.pull().lists(d), true)
}

func TestPaperANewListTakesEffectAtOnce(t *testing.T) {
	_, s, _, r2, _, d := diamond(t, Paper())
	s.ping(d, 0, 1)
	s.pull()
	s.fake.View = graphOf(both{0, 2, 1}, both{2, 4, 1})
	want(t, "the next packet has the new list", s.pull().lists(r2), true)
}

func TestPaperANodeNotOnTheListDiscardsThePacket(t *testing.T) {
	_, s, _, d := line(t, Paper())
	s.ping(d, 0)
	s.pull().to(d)
	f, _ := d.next()
	want(t, "frame", f, nil)
	wantAll(t, "delivered", d.got())
}

func TestPaperForwarderIWaitsIMinusOneDeltas(t *testing.T) {
	for i, wait := range []time.Duration{0, 45 * ms, 90 * ms} {
		w, s, _, _, _, d := diamond(t, Paper())
		s.ping(d, 0)
		s.pull().to(w.nodes[1+i])
		_, waited := w.nodes[1+i].nextData()
		want(t, "wait", waited, wait)
	}
}

func TestPaperOverhearingABetterForwarderCancelsTheTimer(t *testing.T) {
	_, s, r1, r2, r3, d := diamond(t, Paper())
	s.ping(d, 0)
	s.pull().to(r1, r2, r3)
	r1.pull().to(r2)
	cancelled, _ := r2.nextData()
	unaware, _ := r3.nextData()
	want(t, "the relay that overheard forwards", cancelled != nil, false)
	want(t, "the relay that did not forwards", unaware != nil, true)
}

func TestPaperRetransmitsThreeTimesWithTheRTOGrowingByHalf(t *testing.T) {
	_, s, _, d := line(t, Paper())
	s.ping(d, 0)
	var waits []time.Duration
	for f, wait := s.next(); f != nil; f, wait = s.next() {
		waits = append(waits, wait)
	}
	wantAll(t, "waits", waits, 0, 30*ms, 45*ms, 67*ms+ms/2)
	want(t, "buffers in use", s.env.Pool.Lent(), 0)
}

func TestPaperOnlyACloserNodesACKStopsRetransmission(t *testing.T) {
	_, s, r1, r2, _, d := diamond(t, Paper())
	s.ping(d, 0)
	s.pull().to(r1, r2)
	r1.pull()
	r2.nextFrame().to(r1, s)
	want(t, "the source still holds it", len(s.flow().held), 0)
	want(t, "the better relay still holds it", len(r1.flow().held), 1)
}

func TestPaperRTOIsMeasuredOnlyOnPacketsSentOnce(t *testing.T) {
	w, s, r, d := line(t, Paper())
	s.ping(d, 0)
	s.pull().to(r)
	w.pass(4 * ms)
	r.pull().to(s)
	s.ping(d, 1)
	s.pull()
	again, wait := s.next()
	want(t, "RTO after a sample of 4 ms", wait, 4*ms+4*2*ms)
	again.to(r)
	w.pass(ms)
	r.pull().to(s)
	want(t, "RTO after a retransmitted packet's ACK", s.flow().timers.sent.Timeout(0), 12*ms)
}

func TestPaperPiggybackedACKIsWrittenAtTheLastMoment(t *testing.T) {
	_, s, r, d := line(t, Paper())
	s.ping(d, 0, 1)
	s.pull().to(r)
	s.pull().to(r)
	f := r.pull()
	wantAll(t, "packets", f.packets(), 0)
	want(t, "covers the packet that came later", f.messages[0].covers(1), true)
}

func TestPaperWhatACloserNodeAcknowledgedCountsAsReceived(t *testing.T) {
	_, s, r1, r2, _, d := diamond(t, Paper())
	s.ping(d, 0, 1)
	s.pull().to(r2)
	s.pull().to(r1)
	r1.pull().to(r2)
	want(t, "covers a packet that it never heard", r2.nextFrame().messages[0].covers(1), true)
}

func oneHop(t *testing.T) (w *world, source, destination *member) {
	w = newWorld(t, Paper(), both{0, 1, 1})
	return w, w.nodes[0], w.nodes[1]
}

func TestPaperStandAloneACKWaitsForItsTimer(t *testing.T) {
	_, s, d := oneHop(t)
	s.ping(d, upTo(9)...)
	for range 9 {
		s.pull().to(d)
	}
	f, wait := d.next()
	want(t, "wait", wait, 30*ms)
	want(t, "covers all", f.messages[0].covers(8), true)
}

func TestPaperStandAloneACKGoesAfterKPackets(t *testing.T) {
	_, s, d := oneHop(t)
	s.ping(d, upTo(10)...)
	for range 10 {
		s.pull().to(d)
	}
	_, wait := d.next()
	want(t, "wait", wait, 0)
}

func TestPaperDataOfTheSameFlowCancelsAStandAloneACK(t *testing.T) {
	_, s, r, d := line(t, Paper())
	s.ping(d, upTo(10)...)
	for range 10 {
		s.pull().to(r)
	}
	frames := 0
	for f := r.pull(); f != nil; f = r.pull() {
		want(t, "has data", f.messages[0].has(hasData), true)
		frames++
	}
	want(t, "frames", frames, 10)
}

func TestPaperACKIsCumulativeAndSelective(t *testing.T) {
	_, s, d := oneHop(t)
	s.ping(d, upTo(6)...)
	for i := range 6 {
		if f := s.pull(); i != 2 && i != 4 {
			f.to(d)
		}
	}
	ack := d.nextFrame().to(s).messages[0]
	want(t, "start", ack.base+seq(ack.run), 2)
	wantAll(t, "bitmap", ack.bitmap, 0b1010)
	wantAll(t, "retransmitted", append(s.nextFrame().packets(), s.nextFrame().packets()...), 2, 4)
}

func TestPaperStartMovesToKeepTheBitmapAt256(t *testing.T) {
	w, s, d := oneHop(t)
	for sent := 0; sent < 300; w.pass(5 * ms) {
		s.ping(d, 0)
		for f := s.pull(); f != nil; f = s.pull() {
			if packets := f.packets(); len(packets) > 0 && packets[0] > 0 {
				sent = int(packets[0])
				f.to(d)
			}
		}
		if f := d.pull(); f != nil {
			want(t, "start passes the lost packet", f.to(s).messages[0].covers(0), sent >= 256)
		}
	}
}

// star gives a destination one flow from each of six sources, the ith of i packets.
func star(t *testing.T) (sources []*member, d *member) {
	w := newWorld(t, Paper(), both{0, 1, 1}, both{0, 2, 1}, both{0, 3, 1}, both{0, 4, 1}, both{0, 5, 1}, both{0, 6, 1})
	for i, s := range w.nodes[1:] {
		s.ping(w.nodes[0], upTo(i+1)...)
		for range i + 1 {
			s.pull().to(w.nodes[0])
		}
	}
	return w.nodes[1:], w.nodes[0]
}

func acknowledged(f *frame) (counts []seq) {
	for _, m := range f.messages {
		counts = append(counts, m.base)
	}
	return counts
}

func TestPaperCrossFlowACKsCoverFourFlowsThoseWithMostNewsFirst(t *testing.T) {
	_, d := star(t)
	wantAll(t, "packets acknowledged in each flow", acknowledged(d.nextFrame()), 1, 6, 5, 4)
}

func TestPaperCrossFlowACKsNeedNewPackets(t *testing.T) {
	_, d := star(t)
	d.nextFrame()
	wantAll(t, "packets acknowledged in each flow", acknowledged(d.nextFrame()), 2, 3)
}

func TestPaperCrossFlowACKsStayWithinTheMTU(t *testing.T) {
	sources, d := star(t)
	d.send(sources[0], ip.UDP, d.env.MTU, 0)
	wantAll(t, "packets acknowledged in each flow", acknowledged(d.pull()), 0, 6, 5)
}

func nextReport(m *member) (*frame, time.Duration) {
	for start := m.w.Now; ; {
		if f, _ := m.next(); f == nil || f.messages[0].has(hasReport) {
			return f, m.w.Now.Sub(start)
		}
	}
}

func TestPaperEndToEndACKWaitsForItsTimer(t *testing.T) {
	_, s, d := oneHop(t)
	s.ping(d, 0)
	f := s.pull()
	f.to(d, d)
	report, wait := nextReport(d)
	want(t, "wait", wait, 100*ms)
	want(t, "unique packets received", report.messages[0].total, 1)
}

func TestPaperEndToEndACKGoesAfterKPackets(t *testing.T) {
	w, s, d := oneHop(t)
	s.ping(d, upTo(20)...)
	var frames []*frame
	for len(frames) < 20 {
		if f := s.nextFrame(); int(f.packets()[0]) == len(frames) {
			frames = append(frames, f)
		}
	}
	for _, f := range frames {
		f.to(d)
		w.pass(ms)
	}
	report, wait := nextReport(d)
	want(t, "wait", wait, 0)
	want(t, "total", report.messages[0].total, 20)
}

func TestPaperEndToEndACKFollowsTheShortestPathWithRetries(t *testing.T) {
	_, s, r1, r2, r3, d := diamond(t, Paper())
	s.ping(d, 0)
	s.pull().to(r3)
	forwarded, _ := r3.nextData()
	forwarded.to(d, s)
	nextReport(d) // Lost.
	report, _ := nextReport(d)
	report.to(r1, r2)
	bystander, _ := nextReport(r2)
	want(t, "a relay off the path passes it on", bystander, nil)

	report, _ = nextReport(r1)
	want(t, "next hop", report.to(d, s).messages[0].reportTo, s.tag)
	s.nextFrame().to(r1)
	for _, m := range []*member{d, r1} {
		report, _ = nextReport(m)
		want(t, "repeat after the next hop was heard", report, nil)
	}
}

func TestPaperEndToEndACKsSetTheWindow(t *testing.T) {
	w, s, d := oneHop(t)
	s.ping(d, upTo(100)...)
	var windows []int
	for range 4 {
		for range 200 {
			for _, pair := range [][2]*member{{s, d}, {d, s}} {
				for f := pair[0].pull(); f != nil; f = pair[0].pull() {
					f.to(pair[1])
				}
			}
			w.pass(ms)
		}
		windows = append(windows, len(d.fake.Delivered))
	}
	wantAll(t, "delivered after each interval", windows, 10, 10+15, 25+20, 45+25)
}
