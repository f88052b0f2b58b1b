package more

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/coding"
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/batch"
	"github.com/soarmesh/soarmesh/forwarder/internal/coded"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Offsets in a data message.
const (
	flowAt   = 13
	numberAt = 19
	sizeAt   = batch.HeaderSize
	listAt   = sizeAt + 3
)

// launch returns a chain, and the frames in which node 1 sends a batch to its far end.
func launch(nodes mesh.NodeID, delivery float64, packets int) (*protocoltest.Mesh, [][]byte) {
	m := protocoltest.NewMesh(Factory(), protocoltest.Chain(nodes, delivery)...)
	m.Node(1).Send(nodes, 0, packets)
	m.Wait(time.Millisecond)
	return m, m.Node(1).Pull()
}

func wantInOrder(t *testing.T, n *protocoltest.Node, first, count int) {
	t.Helper()
	got := n.Numbers()
	if len(got) != count || got[0] != first || got[count-1] != first+count-1 || !slices.IsSorted(got) {
		t.Errorf("delivered %v, want %d from %d on", got, count, first)
	}
}

func TestARelaySpendsItsCreditOnFreshMixtures(t *testing.T) {
	m, frames := launch(3, 0.5, 16)
	if len(frames) != 34 {
		t.Fatalf("the source sent %d frames, want 2 × (16 + 1)", len(frames))
	}
	// The credit is 2, and a frame earns it whether or not it is innovative.
	_ = m.Node(2).Hear(1, frames[14:]...)
	recoded := m.Node(2).Pull()
	if len(recoded) != 40 {
		t.Fatalf("the relay sent %d frames for 20", len(recoded))
	}
	if err := m.Node(3).Hear(2, recoded[24:]...); err != nil {
		t.Fatal(err)
	}
	wantInOrder(t, m.Node(3), 0, 16)
}

func TestARelayWaitsForTheRestOfABurst(t *testing.T) {
	m, frames := launch(3, 1, 16)
	_ = m.Node(2).Hear(1, frames[:4]...)
	early := m.Node(2).Pull()
	m.Wait(50 * time.Millisecond)
	if late := m.Node(2).Pull(); len(early) != 0 || len(late) != 4 {
		t.Errorf("it sent %d frames at once and %d when the rest never came", len(early), len(late))
	}
}

func TestAnAckGoesFirstAndFlushesTheBatch(t *testing.T) {
	m, frames := launch(3, 0.5, 8)
	_ = m.Node(2).Hear(1, frames...)
	_ = m.Node(3).Hear(2, m.Node(2).Pull()...)
	m.Node(3).Send(1, 0, batchSize)
	back := m.Node(3).Pull()
	if len(back) < 2 || back[0][0] == kindData {
		t.Fatal("data overtook the ACK")
	}
	_ = m.Node(2).Hear(1, frames...)
	_ = m.Node(2).Hear(3, back[0])
	passed := m.Node(2).Pull()
	if slices.ContainsFunc(passed, func(message []byte) bool { return message[0] == kindData }) {
		t.Error("the relay still spends credit on a batch that is over")
	}
	if _ = m.Node(1).Hear(2, passed...); m.Node(1).Env.Pool.Lent() > 0 {
		t.Error("the source still holds the batch")
	}
}

func TestTheNearestHolderMakesUpAShortfall(t *testing.T) {
	m, frames := launch(3, 1, 16)
	_ = m.Node(2).Hear(1, frames...)
	_ = m.Node(3).Hear(2, m.Node(2).Pull()[4:]...)
	m.Run(time.Second)
	wantInOrder(t, m.Node(3), 0, 16)
	if s := m.Node(1).Protocol.Flows(m.Now)[0]; int(s.Sent+s.Retransmitted) != len(frames) {
		t.Errorf("the source sent again: %+v", s)
	}
}

func TestAWronglyDecodedPacketNeverReachesTheHost(t *testing.T) {
	m, frames := launch(3, 1, 8)
	frames[3][500] ^= 1
	_ = m.Node(2).Hear(1, frames...)
	m.Run(time.Second)
	if wantInOrder(t, m.Node(3), 0, 8); !errors.Is(m.Err, wire.ErrCorrupt) {
		t.Errorf("counted as %v", m.Err)
	}
	for i, p := range m.Node(3).Delivered {
		if !slices.Equal(p, protocoltest.Packet(i, protocoltest.MTU)) {
			t.Errorf("packet %d was altered", i)
		}
	}
}

func TestFullPacketsCrossAPathOfAnyLength(t *testing.T) {
	// A long list shrinks the batch, and one too long leaves it to the single path.
	maxForwarders := mesh.NodeID(coded.Plans.MaxForwarders)
	for _, nodes := range []mesh.NodeID{10, maxForwarders + 2, maxForwarders + 3} {
		m := protocoltest.NewMesh(Factory(), protocoltest.Chain(nodes, 1)...)
		m.Node(1).Send(nodes, 0, 40)
		m.Run(3 * time.Second)
		wantInOrder(t, m.Node(nodes), 0, 40)
	}
}

func TestBadMessagesAreRefused(t *testing.T) {
	for name, spoil := range map[string]func(m []byte) []byte{
		"a vector longer than the batch's": func(m []byte) []byte { m[sizeAt]++; return m },
		"a vector cut short":               func(m []byte) []byte { return m[:listAt+6+5] },
		"no payload":                       func(m []byte) []byte { return m[:listAt+6+8+coding.Overhead] },
		"an empty batch":                   func(m []byte) []byte { m[sizeAt] = 0; return m },
		"a batch beyond the limit":         func(m []byte) []byte { m[sizeAt] = 129; return m },
		"a batch far from the flow's":      func(m []byte) []byte { m[numberAt] = 0xf0; return m },
		"a forwarder listed twice":         func(m []byte) []byte { copy(m[listAt+3:], m[listAt:listAt+2]); return m },
		"the source as a forwarder": func(m []byte) []byte {
			m[listAt+3], m[listAt+4] = byte(mesh.NodeID(1).Tag()>>8), byte(mesh.NodeID(1).Tag())
			return m
		},
	} {
		m, frames := launch(4, 1, 8)
		if err := m.Node(2).Hear(1, frames[0], spoil(frames[1])); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAFloodOfFlowsLeavesRoomForTheNodesOwn(t *testing.T) {
	m, frames := launch(3, 1, batchSize)
	relay, refused := m.Node(2), 0
	for i := range 2000 {
		frames[0][flowAt], frames[0][flowAt+1] = byte(i), byte(i>>8)
		if errors.Is(relay.Hear(1, frames[0]), forwarder.ErrFull) {
			refused++
		}
	}
	if p := relay.Protocol.(*protocol); refused != 2000-len(p.parts) || len(p.parts) != 64 || len(p.Flows(m.Now)) > flow.Limit {
		t.Errorf("%d refused, %d batches and %d flows held", refused, len(p.parts), len(p.Flows(m.Now)))
	}
	m.Node(3).Send(2, 0, 8)
	m.Run(time.Second)
	wantInOrder(t, relay, 0, 8)
}

func TestCreditsSurviveTheirEncoding(t *testing.T) {
	_, frames := launch(4, 0.3, 2)
	var m coded.Message
	r := wire.NewReader(frames[0][batch.HeaderSize:])
	if err := m.Parse(&r); err != nil || m.List.Credit(1) < 0.98/0.3 || m.List.Credit(1) > 1.02/0.3 {
		t.Errorf("credit %v, error %v", m.List.Credit(1), err)
	}
}

// The messages reach every parser of this package, coded, batch and singlepath.
func FuzzReceive(f *testing.F) {
	for _, packets := range []int{1, 3} {
		m, frames := launch(3, 1, packets)
		f.Add(frames[0][:100])
		m.Lose = func(_, _ mesh.NodeID, message []byte) bool {
			f.Add(message[:min(len(message), 100)])
			return message[0] == kindData
		}
		m.Run(time.Second)
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		m, frames := launch(3, 1, 3)
		for id := mesh.NodeID(1); id <= 3; id++ {
			_ = m.Node(id).Hear(id%3+1, message, frames[0], message)
		}
		m.Run(2 * time.Minute)
		for id := mesh.NodeID(1); id <= 3; id++ {
			if n := m.Node(id); len(n.Pull()) > 0 || n.Env.Pool.Lent() > 0 {
				t.Errorf("node %d never comes to rest", id)
			}
		}
	})
}
