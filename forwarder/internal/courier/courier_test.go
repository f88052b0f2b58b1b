package courier

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/rig"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

// office is a protocol that is nothing but its courier.
type office struct {
	*Courier
	arrived []string
}

func (*office) Send(mesh.Time, mesh.NodeID, *ratecontrol.Packet) {}
func (*office) Flows(mesh.Time) []forwarder.FlowStatus           { return nil }

func newOffice(env *forwarder.Env) forwarder.Protocol {
	o := &office{}
	o.Courier = New(env, 200, func(_ mesh.Time, stage Stage, payload []byte) (bool, error) {
		if stage == Arrived {
			o.arrived = append(o.arrived, string(payload))
		}
		return true, nil
	})
	return o
}

func at(m *rig.Mesh, id mesh.NodeID) *office { return m.Node(id).Protocol.(*office) }

func TestParcelsCrossLossyHopsOnce(t *testing.T) {
	const hops, parcels = 9, 20
	m, rng := rig.NewMesh(newOffice, rig.Chain(hops+1, 0.5)...), rand.New(rand.NewPCG(1, 0))
	m.Lose = func(_, _ mesh.NodeID, _ []byte) bool { return rng.IntN(2) == 0 }
	for i := range byte(parcels) {
		at(m, 1).SendPacket(m.Now, hops+1, []byte{i, i}, i%2)
	}
	m.Run(10 * time.Second)
	if got := at(m, hops+1).arrived; len(got) != parcels || m.Err != nil {
		t.Errorf("%d of %d arrived; error %v", len(got), parcels, m.Err)
	}
}

func TestAParcelGoesRoundASilentHop(t *testing.T) {
	links := append(rig.Chain(4, 1), rig.Link{A: 1, B: 5, Delivery: 0.7}, rig.Link{A: 5, B: 4, Delivery: 0.7})
	m := rig.NewMesh(newOffice, links...)
	m.Lose = func(_, to mesh.NodeID, _ []byte) bool { return to == 3 }
	// The detour leads back through the origin, which must not send it the old way again.
	at(m, 1).Courier.Send(m.Now, 4, []byte("ack"))
	m.Run(200 * time.Millisecond)
	if len(at(m, 4).arrived) != 1 || !at(m, 2).Suspects.Has(3) {
		t.Errorf("arrived: %q", at(m, 4).arrived)
	}
	_ = m.Node(2).Hear(m.Now, 3)
	if m.Run(time.Millisecond); at(m, 2).Suspects.Has(3) {
		t.Error("a neighbour that has been heard is still suspected")
	}
}

func TestControlOvertakesPackets(t *testing.T) {
	m := rig.NewMesh(newOffice, rig.Chain(2, 1)...)
	at(m, 1).SendPacket(m.Now, 2, []byte("packet"), 1)
	at(m, 1).Courier.Send(m.Now, 2, []byte("ack"))
	if m.Run(time.Second); len(at(m, 2).arrived) != 2 || at(m, 2).arrived[0] != "ack" {
		t.Errorf("arrived: %q", at(m, 2).arrived)
	}
}

func TestParcelsAreBoundedAndExpire(t *testing.T) {
	m := rig.NewMesh(newOffice, rig.Chain(3, 1)...)
	relay, refused := m.Node(2), 0
	for id := range uint32(1000) {
		l := label{leg: leg{id, 9}, to: 3, route: route{tags: [maxRoute]mesh.Tag{relay.Env.ID.Tag()}, n: 1}}
		if errors.Is(relay.Hear(m.Now, 1, append(l.append(nil), 0)), forwarder.ErrFull) {
			refused++
		}
	}
	if refused != 1000-maxControl {
		t.Errorf("%d were refused", refused)
	}
	if sent := relay.Pull(m.Wait(lifetime)); len(sent) > 0 || relay.Env.Pool.Lent() > 0 {
		t.Errorf("after their lifetime %d are sent and %d held", len(sent), relay.Env.Pool.Lent())
	}
}
