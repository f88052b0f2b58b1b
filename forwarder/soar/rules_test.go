package soar

// Each test fails without one of the tuned rules that docs/soar.md lists.

import (
	"math"
	"testing"

	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
)

// bulkTurn has a source send four TCP packets over one link, and nobody hear them yet.
func bulkTurn(t testing.TB, delivery float64, size int) (s, d *member, frames []*frame) {
	w := newWorld(t, Default(), both{0, 1, delivery})
	s, d = w.nodes[0], w.nodes[1]
	s.send(d, ip.TCP, size, upTo(4)...)
	for f := s.pull(); f != nil; f = s.pull() {
		frames = append(frames, f)
	}
	return s, d, frames
}

func (m *member) turns() *turns { return &m.fake.Protocol.(*adaptive).turns }

// stepsOf returns the wait of the flow's ith held packet, to a tenth of a step.
func (m *member) stepsOf(i int) float64 {
	h := m.flow().held[i]
	return math.Round(10*float64(max(0, m.flow().timers.patience(h)-h.lag))/float64(h.step)) / 10
}

func TestABulkPacketsWait(t *testing.T) {
	for name, c := range map[string]struct {
		delivery  float64
		size      int
		overtaken seq
		steps     float64
	}{
		"on a clean link":                {1, 1400, 0, 4.5},
		"for a node hard to hear":        {0.5, 1400, 0, 6.5},
		"when small":                     {1, 100, 0, 2.9},
		"when overtaken":                 {1, 1400, lateAfter, 2.5},
		"when overtaken, on a weak link": {0.3, 1400, lateAfter, 0},
	} {
		s, _, _ := bulkTurn(t, c.delivery, c.size)
		s.flow().ledger.progress = c.overtaken
		want(t, name, s.stepsOf(0), c.steps)
	}
}

func TestABulkPacketWaitsAsLongAsACKsHaveTaken(t *testing.T) {
	const delay = 40 * ms
	s, d, frames := bulkTurn(t, 1, 1400)
	for _, f := range frames {
		f.to(d)
	}
	s.w.pass(delay)
	d.nextFrame().to(s)
	s.send(d, ip.TCP, 1400, 4)
	s.nextFrame()
	if _, wait := s.nextData(); wait < delay {
		t.Errorf("sent again after %v", wait)
	}
}

func TestAStepIncludesTheWaitForTheChannel(t *testing.T) {
	s, d, _ := bulkTurn(t, 1, 1400)
	s.ping(d, 0)
	bulk, prompt := &s.flow().timers, &s.flows.All()[1].timers
	idle := bulk.step(mesh.Rate6, 100, 0)
	s.turns().waitedQuiet.Smoothed, s.waited.Smoothed = 3*ms, 4*ms
	want(t, "added to a bulk step", bulk.step(mesh.Rate6, 100, 0)-idle, 3*ms)
	want(t, "added to a prompt step", prompt.step(mesh.Rate6, 100, 2*stepMargin)-idle, 2*ms)
}

func TestOnePacketDrawsANewACKForTheOthers(t *testing.T) {
	s, d, frames := bulkTurn(t, 1, 1400)
	for _, f := range frames {
		f.to(d)
	}
	d.nextFrame() // Lost.
	s.nextFrame().to(d)
	s.w.pass(2 * s.flow().held[0].step)
	want(t, "frame before the new ACK", s.pull(), nil)
	d.nextFrame().to(s)
	want(t, "packets held", len(s.flow().held), 0)
	want(t, "packets repeated", s.flow().Status.Retransmitted, 1)
}

func TestARelayTakesAPacketThatDoesNotListIt(t *testing.T) {
	w := newWorld(t, Default(), both{0, 1, 1}, both{1, 2, 1}, both{2, 3, 1})
	s, near, far, d := w.nodes[0], w.nodes[1], w.nodes[2], w.nodes[3]
	frames := s.each(d, 0, 1)
	frames[0].to(near)
	near.pull().to(far)
	frames[1].to(far)
	want(t, "packets held", len(far.flow().held), 2)
}

func TestACandidateThatSavesLittleIsNotListed(t *testing.T) {
	for delivery, listed := range map[float64]int{0.99: 1, 0.8: 2} {
		w := newWorld(t, Default(), both{0, 1, delivery}, both{0, 2, delivery}, both{1, 3, 1}, both{2, 3, .99})
		want(t, "candidates", w.nodes[0].each(w.nodes[3], 0)[0].messages[0].list.Len(), listed)
	}
}

func TestABetterNodesACKSparesThisOnes(t *testing.T) {
	w := newWorld(t, Default(), both{0, 1, .8}, both{0, 2, .8}, both{1, 2, 1}, both{1, 3, 1}, both{2, 3, .98})
	s, better, worse, d := w.nodes[0], w.nodes[1], w.nodes[2], w.nodes[3]
	s.each(d, 0)[0].to(better, worse)
	better.pull().to(worse)
	f, _ := worse.next()
	want(t, "frame", f, nil)
}

func TestAnACKIsRepeatedOnAWeakLink(t *testing.T) {
	for delivery, copies := range map[float64]int{1: 1, 0.5: 2, 0.2: maxAckRepeats} {
		w := newWorld(t, Default(), both{0, 1, delivery})
		d, sent := w.nodes[1], 0
		w.nodes[0].each(d, 0)[0].to(d)
		for f, _ := d.next(); f != nil; f, _ = d.next() {
			sent++
		}
		want(t, "copies", sent, copies)
	}
}

func TestAnACKThatMayHaveBeenMissedRidesOnALaterFrame(t *testing.T) {
	for delivery, messages := range map[float64]int{1: 1, 0.8: 2} {
		w := newWorld(t, Default(), both{0, 1, delivery})
		s, d := w.nodes[0], w.nodes[1]
		s.each(d, 0)[0].to(d)
		d.nextFrame()
		want(t, "messages", len(d.each(s, 1)[0].messages), messages)
	}
}

func TestARepeatedPacketIsAnsweredAtOnce(t *testing.T) {
	_, d, frames := bulkTurn(t, 1, 1400)
	frames[3].to(d)
	d.nextFrame()
	frames[3].to(d)
	if _, wait := d.next(); wait > 4*stepMargin {
		t.Errorf("answered after %v", wait)
	}
}

func TestABulkDestinationAnswersABatchAtOnce(t *testing.T) {
	_, d, frames := bulkTurn(t, 1, 1400)
	for i, f := range frames {
		f.to(d)
		want(t, "ACK due", d.flow().acks.dueRate(0) != 0, i+1 == ackBatch)
	}
}

func TestAPromptACKWaitsForAReplyToCarryIt(t *testing.T) {
	_, s, d := direct(t)
	s.each(d, 0)[0].to(d)
	_, wait := d.next()
	want(t, "wait", wait, replyWait)
}

func TestTheDestinationReportsEveryFewPackets(t *testing.T) {
	_, s, d := direct(t)
	for i, f := range s.each(d, upTo(reportEvery)...) {
		f.to(d)
		want(t, "report", d.nextFrame().messages[0].has(hasReport), i+1 == reportEvery)
	}
}

func TestTimersRunSlowlyDuringATurn(t *testing.T) {
	_, d, frames := bulkTurn(t, 1, 1400)
	frames[0].to(d)
	before := d.flow().now()
	d.w.pass(4 * ms)
	want(t, "quiet time", d.flow().now().Sub(before), 4*ms/turnSlowdown)
}

func TestAFullLedgerStopsTheSourceForAWhile(t *testing.T) {
	w, s, d := direct(t)
	s.ping(d, 0)
	s.flow().Next, s.flow().source.baseMoved = ledgerSize, w.Now
	f, wait := s.next()
	want(t, "wait", wait, baseStall)
	want(t, "base", f.messages[0].base, 1)
}

func TestAGapWaitsLongerAfterOneThatWasFilledLate(t *testing.T) {
	const filled = promptGap - 10*ms
	w, s, d := direct(t)
	frames := s.each(d, 0, 1, 2, 3)
	frames[1].to(d)
	w.pass(filled)
	frames[0].to(d)
	frames[3].to(d)
	w.pass(gapPerFilled*filled - 1)
	wantAll(t, "delivered early", d.got(), 0, 1)
	w.pass(1)
	wantAll(t, "delivered", d.got(), 0, 1, 3)
}

func TestATCPACKReplacesTheOneQueuedBeforeIt(t *testing.T) {
	w, s, d := direct(t)
	for acknowledged := range byte(3) {
		p := s.env.Pool.Copy([]byte{0: 0x45, 3: 40, 9: byte(ip.TCP), 31: acknowledged, 32: 5 << 4, 33: 0x10, 39: 0})
		p.Transport = uint8(ip.TCP)
		s.fake.Protocol.Send(w.Now, d.env.ID, p)
	}
	want(t, "packets", len(s.pull().packets()), 1)
}

func TestSmallPacketsOfTwoFlowsShareAFrame(t *testing.T) {
	_, s, r, d := line(t, Default())
	s.ping(r, 0)
	s.ping(d, 1)
	want(t, "messages", len(s.pull().messages), 2)
}

func TestInAnOutageOnePacketGoesOnAlone(t *testing.T) {
	s, _, _ := bulkTurn(t, 1, 1400)
	for len(s.flow().held) == 4 && s.flow().held[0].tries < 8 {
		s.nextFrame()
	}
	most, others := 0, 0
	for _, h := range s.flow().held {
		most, others = max(most, h.tries), others+h.tries
	}
	if others -= most; others > most {
		t.Errorf("one packet had %d tries, and the other three %d", most, others)
	}
}
