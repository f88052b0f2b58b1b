package singlepath

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

// bare is a protocol that is nothing but a Sender.
type bare struct {
	*Sender
	arrived []string
}

func (*bare) Send(mesh.Time, mesh.NodeID, *ratecontrol.Packet) {}
func (*bare) Flows(mesh.Time) []forwarder.FlowStatus           { return nil }

func newBare(env *forwarder.Env) forwarder.Protocol {
	p := &bare{}
	p.Sender = New(env, 200, func(_ mesh.Time, stage Stage, payload []byte) (bool, error) {
		if stage == Arrived {
			p.arrived = append(p.arrived, string(payload))
		}
		return true, nil
	})
	return p
}

func at(m *protocoltest.Mesh, id mesh.NodeID) *bare { return m.Node(id).Protocol.(*bare) }

func TestMessagesCrossLossyHopsOnce(t *testing.T) {
	const hops, messages = 9, 20
	m, rng := protocoltest.NewMesh(forwarder.Factory{New: newBare}, protocoltest.Chain(hops+1, 0.5)...), rand.New(rand.NewPCG(1, 0))
	m.Lose = func(_, _ mesh.NodeID, _ []byte) bool { return rng.IntN(2) == 0 }
	for i := range byte(messages) {
		at(m, 1).SendPacket(m.Now, hops+1, []byte{i, i}, i%2)
	}
	m.Run(10 * time.Second)
	if got := at(m, hops+1).arrived; len(got) != messages || m.Err != nil {
		t.Errorf("%d of %d arrived; error %v", len(got), messages, m.Err)
	}
}

func TestAMessageGoesRoundASilentHop(t *testing.T) {
	links := append(protocoltest.Chain(4, 1), protocoltest.Link{A: 1, B: 5, Delivery: 0.7}, protocoltest.Link{A: 5, B: 4, Delivery: 0.7})
	m := protocoltest.NewMesh(forwarder.Factory{New: newBare}, links...)
	m.Lose = func(_, to mesh.NodeID, _ []byte) bool { return to == 3 }
	// The detour leads back through the origin, which must not send it the old way again.
	at(m, 1).Sender.Send(m.Now, 4, []byte("ack"))
	m.Run(200 * time.Millisecond)
	if len(at(m, 4).arrived) != 1 || !at(m, 2).Liveness.Silent(3) {
		t.Errorf("arrived: %q", at(m, 4).arrived)
	}
	_ = m.Node(2).Hear(3)
	if m.Run(time.Millisecond); at(m, 2).Liveness.Silent(3) {
		t.Error("a neighbour that has been heard is still silent")
	}
}

func TestControlOvertakesPackets(t *testing.T) {
	m := protocoltest.NewMesh(forwarder.Factory{New: newBare}, protocoltest.Chain(2, 1)...)
	at(m, 1).SendPacket(m.Now, 2, []byte("packet"), 1)
	at(m, 1).Sender.Send(m.Now, 2, []byte("ack"))
	if m.Run(time.Second); len(at(m, 2).arrived) != 2 || at(m, 2).arrived[0] != "ack" {
		t.Errorf("arrived: %q", at(m, 2).arrived)
	}
}

func TestMessagesAreBoundedAndExpire(t *testing.T) {
	m := protocoltest.NewMesh(forwarder.Factory{New: newBare}, protocoltest.Chain(3, 1)...)
	relay, refused := m.Node(2), 0
	for id := range uint32(1000) {
		l := header{key: key{id, 9}, to: 3, route: route{tags: [maxRoute]mesh.Tag{relay.Env.ID.Tag()}, n: 1}}
		if errors.Is(relay.Hear(1, append(l.append(nil), 0)), forwarder.ErrFull) {
			refused++
		}
	}
	if refused != 1000-maxControl {
		t.Errorf("%d were refused", refused)
	}
	m.Wait(lifetime)
	if sent := relay.Pull(); len(sent) > 0 || relay.Env.Pool.Lent() > 0 {
		t.Errorf("after their lifetime %d are sent and %d held", len(sent), relay.Env.Pool.Lent())
	}
}
