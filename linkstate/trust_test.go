package linkstate

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/session"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// record keeps every frame that a node sends from now on.
func (n *testNet) record(node int) *[]testFrame {
	var frames []testFrame
	n.tap = func(from int, f testFrame) {
		if from == node {
			frames = append(frames, f)
		}
	}
	return &frames
}

func (n *testNet) play(to int, f testFrame) error {
	return n.nodes[to].Receive(n.now, f.header, wire.Reception{Rate: f.rate}, f.body)
}

// trusts reports whether a would take b's next frame. It asks a copy of the session.
func (n *testNet) trusts(a, b int) bool {
	known := n.nodes[a].neighbors.byEndpoint[endpoint{testID(b), 0}]
	if known == nil {
		return false
	}
	copied := known.session
	_, err := copied.Admit(n.now, wire.Header{Boot: n.nodes[b].origin.boot, Counter: n.nodes[b].counters[0]}, nil)
	return err == nil
}

func TestNoRecordedFrameIsAcceptedAgain(t *testing.T) {
	n := newNet(t, 1, 2).chain(1)
	frames := n.record(0)
	n.run(5 * time.Second)
	for _, f := range (*frames)[:len(*frames)-1] {
		if err := n.play(1, f); !errors.Is(err, ErrReplay) {
			t.Fatalf("frame %d again: %v", f.header.Counter, err)
		}
	}
	n.restart(1)
	for _, f := range *frames {
		if err := n.play(1, f); !errors.Is(err, ErrUntrusted) {
			t.Fatalf("frame %d at a restarted receiver: %v", f.header.Counter, err)
		}
	}
	if _, ok := n.nodes[1].LastHeard(testID(0)); ok || n.nodes[1].Graph().Len() != 1 {
		t.Error("replays made a neighbour")
	}
}

func TestChallengeCrossesOneFrameInFive(t *testing.T) {
	var times []time.Duration
	for seed := range uint64(40) {
		n := newNet(t, seed, 2).chain(0.2)
		times = append(times, n.until(10*time.Second, "mutual trust", func() bool { return n.trusts(0, 1) && n.trusts(1, 0) }))
	}
	if slices.Sort(times); times[len(times)/2] > 1500*time.Millisecond {
		t.Errorf("the median is %v", times[len(times)/2])
	}
}

func TestChallengeIsRelayedRoundAOneWayLink(t *testing.T) {
	n := newNet(t, 1, 5).chain(1)
	n.link(0, 4, 0.8)
	n.until(5*time.Second, "the link is known", func() bool { return n.delivery(2, 0, 4, mesh.Rate6) > 0 })
	n.run(warm)
	if got := n.nodes[4].Neighbors(n.now)[0]; !got.Trusted || !got.OneWay || got.ETX != 0 || n.delivery(2, 4, 0, mesh.Rate6) != 0 {
		t.Errorf("the link is reported as %+v", got)
	}
	n.restart(0)
	n.until(3*time.Second, "the new boot is trusted", func() bool { return n.trusts(4, 0) })
	n.run(warm)
	before := n.sentBytes(session.TypeAnswer, session.TypeChallenge)
	if n.run(time.Minute); n.sentBytes(session.TypeAnswer, session.TypeChallenge) != before {
		t.Error("the greetings never end")
	}
}

func TestNodeThatIsNeverHeardSaysSo(t *testing.T) {
	n := newNet(t, 1, 2)
	n.link(0, 1, 1)
	for range 30 {
		n.run(10 * time.Second)
		if got := n.nodes[1].Neighbors(n.now); len(got) != 1 || got[0].Trusted || !got[0].OneWay {
			t.Fatalf("neighbours: %+v", got)
		}
	}
	if share := float64(n.nodes[1].airtime) / float64(300*time.Second); share > 0.002 {
		t.Errorf("challenging takes %.4f of the airtime", share)
	}
}

func TestOldBootsDoNotDisturbTheLiveOne(t *testing.T) {
	n := newNet(t, 1, 3).chain(1)
	frames := n.record(0)
	for range 4 {
		n.run(3 * time.Second)
		n.restart(0)
	}
	n.tap = nil
	n.run(warm)
	replay := func(d time.Duration) {
		for range d / (100 * time.Millisecond) {
			for _, f := range *frames {
				if err := n.play(1, f); !errors.Is(err, ErrUntrusted) {
					t.Fatalf("an old frame: %v", err)
				}
			}
			n.run(100 * time.Millisecond)
		}
	}
	version := n.nodes[2].Version()
	n.nodes[1].airtime = 0
	replay(time.Minute)
	if !n.trusts(1, 0) || n.nodes[2].Version() != version {
		t.Error("the replays changed the view")
	}
	if share := float64(n.nodes[1].airtime) / float64(time.Minute); share > 0.005 {
		t.Errorf("the replays cost %.4f of the airtime", share)
	}
	n.restart(0)
	if replay(2500 * time.Millisecond); !n.backAfterRestart(0)() {
		t.Error("the replays kept a restarted node out")
	}
}

func TestAMillionReplaysOfManyNodesStayBoundedAndLetANeighbourIn(t *testing.T) {
	n := newNet(t, 1, 3)
	n.join(0, 1, 1)
	n.run(warm)
	n.join(1, 2, 1)
	challenge := endpoint{testID(1), 0}.appendTo([]byte{byte(session.TypeChallenge), 0, session.ChallengeSize})
	challenge = append(challenge, make([]byte, session.NonceSize)...)
	for i := range 1_000_000 {
		challenge[len(challenge)-1] = byte(i)
		h := wire.Header{Receiver: mesh.Broadcast, Sender: testID(3 + i%5000), Rate: mesh.Rate6, Boot: mesh.BootID(i)}
		if err := n.play(1, testFrame{h, mesh.Rate6, challenge}); !errors.Is(err, ErrUntrusted) && !errors.Is(err, ErrTooMany) {
			t.Fatal(err)
		}
		if i%4 == 0 {
			n.run(time.Millisecond)
		}
	}
	if s := n.nodes[1]; len(s.neighbors.byEndpoint) > MaxNeighbors || !n.connected() {
		t.Errorf("%d neighbours, connected %v", len(s.neighbors.byEndpoint), n.connected())
	}
}

func TestDataPathAllocatesNothing(t *testing.T) {
	n := newNet(t, 1, 2).chain(1)
	n.run(warm)
	from, to := n.nodes[0], n.nodes[1]
	b, packet := &from.builder, make([]byte, 1400)
	allocations := testing.AllocsPerRun(1, func() {
		for range 2000 {
			n.now = n.now.Add(2 * time.Millisecond)
			from.counters[0]++
			b.Reset(0, from.counters[0], testFrameLimit)
			if from.Fill(n.now, b); b.Empty() {
				b.Rate = mesh.Rate6
				b.Add(typeTraffic, wire.UseData, packet)
				from.Piggyback(n.now, b)
			}
			h := wire.Header{Receiver: mesh.Broadcast, Sender: from.self, Rate: b.Rate, Tally: from.Stamp(n.now, b), Boot: from.origin.boot, Counter: b.Counter}
			if err := to.Receive(n.now, h, wire.Reception{}, b.Body()); err != nil {
				t.Fatal(err)
			}
			to.Advance(n.now)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations in 2000 frames", allocations)
	}
}
