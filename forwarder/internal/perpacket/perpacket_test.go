package perpacket

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

type none = struct{}

func newTable(id mesh.NodeID) (*protocoltest.Node, *Table[none, none]) {
	n := protocoltest.New(protocoltest.Graph(protocoltest.Chain(3, 1)...), id)
	return n, NewTable[none, none]("test", n.Env)
}

const unordered, ordered flow.ID = 2, 3

var ends = flow.Ends{Source: 1, Destination: 3, Boot: protocoltest.Boot}

func arrive(t *testing.T, n *protocoltest.Node, table *Table[none, none], id flow.ID, ends flow.Ends, seqs ...flow.Seq) string {
	t.Helper()
	for _, s := range seqs {
		f, err := table.Join(n.Now, Header{flow.Key{Flow: id, Seq: s}, ends})
		if err != nil {
			t.Fatal(err)
		}
		f.Arrive(n.Now, &forwarder.Heard{Rate: mesh.Rate54}, s, appendPacket(nil, []byte{'0' + byte(s)}))
	}
	return string(bytes.Join(n.Delivered, nil))
}

func TestOnlyAnOrderedFlowWaitsAndOnlyForATime(t *testing.T) {
	n, table := newTable(3)
	if got := arrive(t, n, table, unordered, ends, 0, 2, 2, 1, 0); got != "021" {
		t.Errorf("unordered: %s", got)
	}
	n.Delivered = nil
	if got := arrive(t, n, table, ordered, ends, 0, 2, 2, 1, 5, 4); got != "012" {
		t.Errorf("before the wait: %s", got)
	}
	n.Now = n.Now.Add(leastWait)
	table.Advance(n.Now)
	if got := arrive(t, n, table, ordered, ends, 3, 3, 6); got != "0124536" || n.Env.Pool.Lent() > 0 {
		t.Errorf("after it: %s, with %d buffers", got, n.Env.Pool.Lent())
	}
}

func TestPacketsForAnEarlierStartAreNotDelivered(t *testing.T) {
	n, table := newTable(3)
	if got := arrive(t, n, table, unordered, flow.Ends{Source: 1, Destination: 3, Boot: protocoltest.Boot + 1}, 0); got != "" {
		t.Errorf("delivered %s", got)
	}
}

func TestSmallPacketsShareAPayload(t *testing.T) {
	n, table := newTable(1)
	var f *Flow[none, none]
	for _, size := range []int{600, 600, 100, 1400, 40} {
		f = table.Send(n.Now, flow.Lane{To: 3}, n.Env.Pool.Copy(make([]byte, size)))
	}
	var counts []int
	for p := table.admit(n.Now, f); p != nil; p = table.admit(n.Now, f) {
		counts = append(counts, f.Count(p.Payload()))
	}
	if !slices.Equal(counts, []int{2, 1, 1, 1}) {
		t.Errorf("payloads of %v packets", counts)
	}
	if _, err := table.Join(n.Now, f.Header(4)); !errors.Is(err, wire.ErrMalformed) {
		t.Errorf("a packet that was never sent: %v", err)
	}
}

func TestFloodOfFlowsStaysWithinBounds(t *testing.T) {
	n, table := newTable(2)
	refused := 0
	for id := range flow.ID(4 * flow.Limit) {
		f, err := table.Join(n.Now, Header{flow.Key{Flow: id}, ends})
		if errors.Is(err, forwarder.ErrFull) {
			refused++
			continue
		}
		for s := range flow.Seq(2 * MaxHeld) {
			table.Take(n.Now, f, s, appendPacket(nil, []byte{1}))
		}
	}
	if refused != 3*flow.Limit || n.Env.Pool.Lent() != maxRelayed {
		t.Errorf("%d refused, and %d buffers taken", refused, n.Env.Pool.Lent())
	}
	if table.Send(n.Now, flow.Lane{To: 3}, n.Env.Pool.Copy([]byte{1})) == nil {
		t.Error("the flood has shut out the node's own host")
	}
	n.Now = n.Now.Add(lifetime)
	table.Advance(n.Now)
	if _, err := table.Join(n.Now, Header{flow.Key{Flow: 1 << 20}, ends}); err != nil || n.Env.Pool.Lent() > 0 {
		t.Errorf("afterwards: %v, with %d buffers", err, n.Env.Pool.Lent())
	}
	if table.Advance(n.Now.Add(time.Hour)); len(table.All())+table.relayed > 0 {
		t.Errorf("left: %+v", table)
	}
}

func TestRelayRefusesWhatItsMTUCannotCarry(t *testing.T) {
	n, table := newTable(2)
	f, _ := table.Join(n.Now, Header{Ends: ends})
	if table.Take(n.Now, f, 0, appendPacket(nil, make([]byte, n.Env.MTU+1))) != nil {
		t.Error("took it")
	}
}

func TestOnlyALongWaitForTheChannelRestsAFlow(t *testing.T) {
	n, table := newTable(1)
	f := table.Send(n.Now, flow.Lane{To: 3}, n.Env.Pool.Copy([]byte{1}))
	usual := usualWait * forwarder.FrameCost(mesh.Rate6)
	for waited, want := range map[time.Duration]time.Duration{usual: 0, usual + time.Millisecond: 16 * time.Millisecond, time.Hour: maxRest} {
		if f.rest(n.Now, mesh.Rate6, waited); f.rests.Sub(n.Now) != want {
			t.Errorf("a wait of %v gives a rest of %v", waited, f.rests.Sub(n.Now))
		}
	}
}

func FuzzPayload(f *testing.F) {
	f.Add([]byte{0, 1, 9, 0, 2, 9, 9})
	f.Add([]byte{0, 1, 9, 0})
	f.Fuzz(func(t *testing.T, b []byte) {
		if !Payload(b).Valid() {
			return
		}
		var again, first []byte
		rest := b
		for packet := range Payload(b).Packets() {
			if first, rest = split(rest); !bytes.Equal(first, packet) {
				t.Errorf("split gave %x for %x", first, packet)
			}
			again = appendPacket(again, packet)
		}
		if !bytes.Equal(again, b) {
			t.Errorf("read as %x", again)
		}
	})
}
