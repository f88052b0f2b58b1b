package soar

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

var fullFrame = forwarder.FrameCost(mesh.Rate6)

// street is five nodes in a line, of which those two apart hear each other's short frames
// at 6 Mb/s, and neighbours also hear 12.
func street(t testing.TB) (*world, []*member) {
	w := newWorld(t, Default(), both{0, 1, 1}, both{1, 2, 1}, both{2, 3, 1}, both{3, 4, 1})
	var nodes []linkstate.Node
	var links []linkstate.Link
	for i := range linkstate.Index(5) {
		n := *w.nodes[0].fake.View.Node(i)
		n.Abilities = []linkstate.Abilities{{Features: linkstate.JoinsPieces}}
		nodes = append(nodes, n)
		for j := range linkstate.Index(5) {
			switch i - j {
			case 1, -1:
				links = append(links, linkstate.Link{From: i, To: j, Rate: mesh.Rate6, Delivery: 1}, linkstate.Link{From: i, To: j, Rate: mesh.Rate12, Delivery: 1})
			case 2, -2:
				links = append(links, linkstate.Link{From: i, To: j, Rate: mesh.Rate6, Delivery: 0.4})
			}
		}
	}
	g := linkstate.NewGraph(nodes, links)
	for _, m := range w.nodes {
		m.fake.View = g
	}
	return w, w.nodes
}

// turn returns the frames of a node's next turn, each of which the hearers get after its airtime.
func (m *member) turn(hearers ...*member) (frames []*frame) {
	for f := m.nextFrame(); f != nil; f = m.pull() {
		frames = append(frames, f)
		m.w.pass(ms)
		if f.to(hearers...); f.messages[0].has(hasData) && f.messages[0].more == 0 {
			break
		}
	}
	return frames
}

func (m *member) hearGrant(from *member, g grant) {
	message := message{flow: 1, rank: 1, grant: g}
	want(m.w, "error", m.fake.HearFrame(from.env.ID, message.append(nil)), nil)
}

func TestAHeraldOpensALongTurnAtASturdierRate(t *testing.T) {
	for packets, heralded := range map[int]bool{heraldFrames - 1: false, 2 * heraldFrames: true} {
		_, n := street(t)
		n[0].send(n[4], ip.TCP, 1400, upTo(4)...)
		n[0].flow().Clear()
		n[0].send(n[4], ip.TCP, 1400, upTo(packets)...)
		m := n[0].pull().messages[0]
		want(t, "herald", !m.has(hasData) && m.holder == n[0].tag && m.left > 0, heralded)
	}
}

func TestTheReceiversAnswerHoldsBackANodeThatCannotHearTheSender(t *testing.T) {
	w, n := street(t)
	n[0].send(n[4], ip.TCP, 1400, upTo(12)...)
	herald := n[0].pull()
	n[0].pull().to(n[1])
	answer := herald.to(n[1]).messages[0]
	granted := n[1].pull().to(n[3]).messages[0]
	if granted.holder != n[0].tag || granted.denied || (answer.left-granted.left).Abs() > ms {
		t.Fatalf("a claim of %v was answered with %+v", answer.left, granted.grant)
	}
	n[3].send(n[4], ip.TCP, 1400, upTo(4)...)
	start := w.Now
	if n[3].nextFrame(); w.Now.Sub(start) < granted.left {
		t.Errorf("it began after %v of a turn of %v", w.Now.Sub(start), granted.left)
	}
}

func TestATurnIsDeniedWhileAHiddenOneWouldDrownIt(t *testing.T) {
	const hidden = 30 * ms
	_, n := street(t)
	n[0].send(n[4], ip.TCP, 1400, upTo(12)...)
	herald := n[0].pull()
	n[0].pull().to(n[1])
	n[1].hearGrant(n[3], grant{holder: n[3].tag, left: hidden})
	herald.to(n[1])
	if m := n[1].pull().to(n[0]).messages[0]; !m.denied || m.holder != n[0].tag {
		t.Fatalf("answered with %+v", m.grant)
	}
	want(t, "more", n[0].pull().messages[0].more, 0)
	if _, wait := n[0].nextData(); wait < hidden-2*ms {
		t.Errorf("it sent again after %v", wait)
	}
}

func TestOfTwoTurnsThatClashTheShorterGoesOn(t *testing.T) {
	for other, goesOn := range map[time.Duration]bool{5 * ms: false, 100 * ms: true} {
		_, s, r, d := line(t, Default())
		s.send(d, ip.TCP, 1400, upTo(12)...)
		s.pull()
		s.hearGrant(r, grant{holder: r.tag, left: other})
		want(t, "goes on", s.pull().messages[0].more > 0, goesOn)
		want(t, "backs off", s.turns().channel(0).backoffSlots > 0, !goesOn)
	}
}

func TestATurnGivesWayToOneFurtherAlongItsFlow(t *testing.T) {
	_, s, r, d := line(t, Default())
	s.send(d, ip.TCP, 1400, upTo(12)...)
	s.pull()
	herald := message{flow: s.flow().ID, rank: 1, grant: grant{holder: r.tag, left: 100 * ms}}
	want(t, "error", s.fake.HearFrame(r.env.ID, herald.append(nil)), nil)
	want(t, "more", s.pull().messages[0].more, 0)
}

func TestTheRelayThatATurnWasForGoesNext(t *testing.T) {
	w := newWorld(t, Default(), both{0, 1, 1}, both{1, 2, 1}, both{0, 3, 1}, both{3, 4, 1})
	s, r, d, other := w.nodes[0], w.nodes[1], w.nodes[2], w.nodes[3]
	s.send(d, ip.TCP, 1400, upTo(4)...)
	other.send(w.nodes[4], ip.TCP, 1400, upTo(4)...)
	s.turn(r, other)
	relay, rival := r.turns().channel(0).opens(&r.flow().heir), other.turns().channel(0).opens(&other.flow().heir)
	if relay >= rival {
		t.Errorf("the relay may go %v after its rival", relay.Sub(rival))
	}
}

func TestAfterItsTurnANodeLetsOthersGoFirst(t *testing.T) {
	for _, rivals := range []bool{false, true} {
		w, s, d := direct(t)
		if rivals {
			s.hearGrant(d, grant{holder: d.tag, left: ms})
			w.pass(10 * ms)
		}
		s.send(d, ip.TCP, 1400, upTo(4)...)
		for s.pull() != nil {
		}
		s.send(d, ip.TCP, 1400, 4)
		_, wait := s.next()
		want(t, "waits", wait >= fullFrame*5/4, rivals)
	}
}

func TestASourceWaitsForItsWaveToPass(t *testing.T) {
	const packets = 8
	w, n := street(t)
	n[0].send(n[4], ip.TCP, 1400, upTo(packets)...)
	n[0].turn(n[1])
	n[1].turn(n[0])
	n[0].send(n[4], ip.TCP, 1400, upTo(packets)...)
	// Two more hops are near enough to disturb its own.
	start, hops := w.Now, 2*packets*forwarder.FrameCost(mesh.Rate12)
	if n[0].nextData(); (w.Now.Sub(start) - hops).Abs() > ms {
		t.Errorf("it waited %v, and the wave needs %v", w.Now.Sub(start), hops)
	}
}

func TestASourceGathersAWaveAsLargeAsTheOneUnderWay(t *testing.T) {
	w, s, r, d := line(t, Default())
	s.send(d, ip.TCP, 1400, upTo(6)...)
	s.turn(r)
	r.turn(s)
	w.pass(50 * ms)
	s.send(d, ip.TCP, 1400, upTo(5)...)
	want(t, "frame of five", s.pull(), nil)
	s.send(d, ip.TCP, 1400, 5)
	want(t, "packets once there are six", len(s.pull().packets()), 1)
}

func TestALostPacketJoinsItsWaveBeforeThatMovesOn(t *testing.T) {
	_, s, r, d := line(t, Default())
	s.send(d, ip.TCP, 1400, upTo(8)...)
	for i, f := range s.turn() {
		if i != 3 {
			f.to(r)
		}
	}
	want(t, "the relay begins with data", r.nextFrame().to(s).messages[0].has(hasData), false)
	wantAll(t, "repeated at once", s.pull().packets(), 3)
}

func TestAFewLostPacketsInterruptTheReceiversTurn(t *testing.T) {
	_, s, r, d := line(t, Default())
	s.send(d, ip.TCP, 1400, upTo(8)...)
	for i, f := range s.turn() {
		if i != 3 {
			f.to(r)
		}
	}
	forwarded, _ := r.nextData()
	forwarded.to(s)
	wantAll(t, "repeated at once", s.pull().packets(), 3)
}

func TestARelayDoesNotWaitForACandidateThatSeldomHears(t *testing.T) {
	w := newWorld(t, Default(), both{0, 1, 1}, both{1, 2, 1}, both{0, 2, 0.09})
	s, r, d := w.nodes[0], w.nodes[1], w.nodes[2]
	s.send(d, ip.TCP, 1400, upTo(4)...)
	want(t, "listed", s.turn(r)[0].lists(d, r), true)
	if frames := r.turn(); !slices.EqualFunc(frames, upTo(4), func(f *frame, n byte) bool { return slices.Equal(f.packets(), []seq{seq(n)}) }) {
		t.Errorf("its turn had %d frames", len(frames))
	}
}

func TestAGrantIsReadAsWrittenAndClamped(t *testing.T) {
	for _, c := range [][2]grant{
		{{7, 20 * ms, false}, {7, 20 * ms, false}}, {{7, 20 * ms, true}, {7, 20 * ms, true}}, {{7, time.Hour, false}, {7, maxClaim, false}},
	} {
		var m message
		want(t, "error", m.parse((&message{grant: c[0]}).append(nil)), nil)
		want(t, "grant", m.grant, c[1])
	}
	r := wire.NewReader([]byte{0, 7, 0x7f, 0xff})
	want(t, "the longest on the air", readGrant(&r).left, maxClaim)
}

func TestTheLongerFramesWaitTheMoreOftenANodeDefers(t *testing.T) {
	frame := forwarder.FrameCost(mesh.Rate6)
	for waited, share := range map[time.Duration]float64{frame / 10: 0, frame * 6 / 10: 1.0 / 2, 9 * frame: 2.0 / 3} {
		_, s, _ := direct(t)
		s.turns().waited.Sample(waited)
		deferred := 0.0
		for range 1000 {
			if s.turns().defers(&wire.Builder{Rate: mesh.Rate6}, true) {
				deferred++
			}
		}
		if math.Abs(deferred/1000-share) > 0.05 {
			t.Errorf("after waits of %v, it deferred %v times in 1,000", waited, deferred)
		}
	}
}
