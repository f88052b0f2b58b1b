package exor

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/batch"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// In this mesh the places from node 1 to node 4 are 3, 2, 1 and 0.
var skipping = append(protocoltest.Chain(4, 0.9), protocoltest.Link{A: 1, B: 3, Delivery: 0.4}, protocoltest.Link{A: 2, B: 4, Delivery: 0.3})

// launch returns a mesh, and the frames of node 1's first turn with a batch for another.
func launch(links []protocoltest.Link, to mesh.NodeID, packets int) (*protocoltest.Mesh, [][]byte) {
	m := protocoltest.NewMesh(Factory(), links...)
	m.Node(1).Send(to, 0, packets)
	m.Wait(time.Millisecond)
	return m, m.Node(1).Pull()
}

func parsed(raw []byte) (m message, err error) {
	r := wire.NewReader(raw)
	err = m.parse(r.Uint8(), &r)
	return m, err
}

func indices(messages [][]byte) (sent []int) {
	for _, raw := range messages {
		if raw[0] == kindData {
			m, _ := parsed(raw)
			sent = append(sent, m.index)
		}
	}
	return sent
}

// nextTurn waits for a node's turn, and returns its frames.
func nextTurn(m *protocoltest.Mesh, id mesh.NodeID) [][]byte {
	if frames := m.Node(id).Pull(); len(frames) > 0 {
		return frames
	}
	m.Now = m.Node(id).Protocol.Deadline(m.Now)
	return m.Node(id).Pull()
}

func wantInOrder(t *testing.T, n *protocoltest.Node, first, count int) {
	t.Helper()
	got := n.Numbers()
	if len(got) != count || got[0] != first || got[count-1] != first+count-1 || !slices.IsSorted(got) {
		t.Errorf("delivered %v, want %d from %d on", got, count, first)
	}
}

func TestAForwarderSendsOnlyWhatNoBetterOneHas(t *testing.T) {
	m, frames := launch(skipping, 4, 6)
	_ = m.Node(2).Hear(1, frames[1:]...)
	_ = m.Node(3).Hear(1, frames[2], frames[5])
	third := nextTurn(m, 3)
	// One frame is enough to pass on the whole map.
	_ = m.Node(2).Hear(3, third[len(third)-1])
	second := nextTurn(m, 2)
	_ = m.Node(1).Hear(2, second[len(second)-1])
	for i, want := range [][]int{{2, 5}, {1, 3, 4}, {0}} {
		if got := indices([][][]byte{third, second, nextTurn(m, 1)}[i]); !slices.Equal(got, want) {
			t.Errorf("node %d sent %v, want %v", 3-i, got, want)
		}
	}
}

func TestTurnsGoFromTheDestinationToTheSource(t *testing.T) {
	m, frames := launch(skipping, 4, 6)
	last := m.Now - 1
	for id := mesh.NodeID(4); id >= 1; id-- {
		if id > 1 {
			_ = m.Node(id).Hear(1, frames[5])
		}
		turn := m.Node(id).Protocol.(*protocol).parts[0].turn
		if turn <= last {
			t.Errorf("node %d's turn is at %v, and the one before at %v", id, turn, last)
		}
		last = turn
	}
	if first := m.Node(4).Pull(); len(first) == 0 || first[0][0] != kindMap {
		t.Error("the destination should answer at once, with its map alone")
	}
}

func TestATurnIsPredictedFromThePaceObserved(t *testing.T) {
	wait := func(pace time.Duration) time.Duration {
		m, frames := launch(skipping, 4, 40)
		for _, frame := range frames[:20] {
			m.Wait(pace)
			_ = m.Node(4).Hear(1, frame)
		}
		return m.Node(4).Protocol.Deadline(m.Now).Sub(m.Now)
	}
	for _, pace := range []time.Duration{3 * time.Millisecond, 9 * time.Millisecond} {
		if got := wait(pace); got < 20*pace || got > 22*pace {
			t.Errorf("20 more frames at one in %v were given %v", pace, got)
		}
	}
}

func TestTheLastTenthGoesByTheSinglePath(t *testing.T) {
	m, frames := launch(protocoltest.Chain(3, 1), 3, 20)
	_ = m.Node(2).Hear(1, frames[1:]...)
	_ = m.Node(3).Hear(2, nextTurn(m, 2)[1:]...)
	singles := map[mesh.NodeID]int{}
	m.Lose = func(from, to mesh.NodeID, message []byte) bool {
		if message[0] != kindData && len(message) > protocoltest.MTU && to > from {
			singles[from]++
		}
		return message[0] == kindData
	}
	m.Run(100 * time.Millisecond)
	// The relay has packet 1, so the source is asked only for packet 0.
	if wantInOrder(t, m.Node(3), 0, 20); singles[1] != 1 || singles[2] != 2 {
		t.Errorf("packets sent by the single path: %v", singles)
	}
}

func TestPacketsLostWithAForwarderAreSentAgain(t *testing.T) {
	m, frames := launch(skipping, 4, 20)
	_ = m.Node(3).Hear(1, frames...)
	_ = m.Node(1).Hear(3, nextTurn(m, 3)...)
	m.Lose = func(from, to mesh.NodeID, _ []byte) bool { return from == 3 || to == 3 }
	m.Run(2 * time.Second)
	wantInOrder(t, m.Node(4), 0, 20)
}

func TestFullPacketsCrossAPathOfAnyLength(t *testing.T) {
	for _, nodes := range []mesh.NodeID{maxForwarders + 2, maxForwarders + 3} {
		m := protocoltest.NewMesh(Factory(), protocoltest.Chain(nodes, 1)...)
		m.Node(1).Send(nodes, 0, batchSize)
		m.Run(5 * time.Second)
		wantInOrder(t, m.Node(nodes), 0, batchSize)
	}
}

func TestBadMessagesAreRefused(t *testing.T) {
	for name, spoil := range map[string]func(*message){
		"a forwarder listed twice":    func(m *message) { m.list.Tags()[0] = m.list.Tags()[1] },
		"the source as a forwarder":   func(m *message) { m.list.Tags()[0] = m.Source.Tag() },
		"another list":                func(m *message) { m.list.Tags()[0]++ },
		"another size":                func(m *message) { m.size++ },
		"an empty batch":              func(m *message) { m.size = 0 },
		"a packet outside the batch":  func(m *message) { m.index = m.size },
		"a holder outside the list":   func(m *message) { m.holders[0] = 4 },
		"a turn longer than a batch":  func(m *message) { m.remaining = 9 },
		"a batch far from the flow's": func(m *message) { m.Number -= 1000 },
		"too many open batches":       func(m *message) { m.Behind = batch.Span },
	} {
		m, frames := launch(skipping, 4, 8)
		bad, _ := parsed(frames[1])
		if spoil(&bad); !errors.Is(m.Node(2).Hear(1, frames[0], bad.append(nil)), wire.ErrMalformed) {
			t.Errorf("%s was accepted", name)
		}
	}
}

func TestAFloodOfFlowsLeavesRoomForTheNodesOwn(t *testing.T) {
	m, frames := launch(protocoltest.Chain(3, 1), 3, batchSize)
	relay, refused := m.Node(2), 0
	for id := range flow.ID(300) {
		for _, frame := range frames {
			flood, _ := parsed(frame)
			if flood.Flow = id; errors.Is(relay.Hear(1, flood.append(nil)), forwarder.ErrFull) {
				refused++
			}
		}
	}
	if held := relay.Env.Pool.Lent(); held != maxHeld || refused != 300*batchSize-held {
		t.Errorf("%d packets held and %d refused", held, refused)
	}
	m.Lose = func(_, to mesh.NodeID, _ []byte) bool { return to != 2 }
	m.Node(3).Send(2, 0, 8)
	m.Run(10 * time.Millisecond)
	wantInOrder(t, relay, 0, 8)
}

func FuzzReceive(f *testing.F) {
	m, _ := launch(skipping, 4, 3)
	m.Lose = func(_, _ mesh.NodeID, message []byte) bool {
		f.Add(message[:min(len(message), 100)])
		return false
	}
	m.Run(time.Second)
	f.Fuzz(func(t *testing.T, message []byte) {
		m, frames := launch(skipping, 4, 3)
		for id := mesh.NodeID(1); id <= 4; id++ {
			_ = m.Node(id).Hear(id%4+1, message, frames[0], message)
		}
		m.Run(2 * time.Minute)
		for id := mesh.NodeID(1); id <= 4; id++ {
			if n := m.Node(id); len(n.Pull()) > 0 || n.Env.Pool.Lent() > 0 {
				t.Errorf("node %d never comes to rest", id)
			}
		}
	})
}
