package stream

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/stream/streamtest"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

type none = struct{}

func newTable(id mesh.NodeID) (*streamtest.Node, *Table[none, none]) {
	n := streamtest.New(id, 3, func(_, _ mesh.NodeID) float64 { return 1 })
	return n, NewTable[none, none]("test", &n.Env)
}

var ends = Ends{1, 3, streamtest.Boot}

func arrive(t *testing.T, n *streamtest.Node, table *Table[none, none], number Number, ends Ends, seqs ...Seq) string {
	t.Helper()
	for _, s := range seqs {
		f, err := table.Join(n.Now, Header{Nonce{number, s}, ends})
		if err != nil {
			t.Fatal(err)
		}
		table.Arrive(n.Now, f, &forwarder.Heard{Rate: mesh.Rate54}, s, appendPacket(nil, []byte{'0' + byte(s)}))
	}
	return string(bytes.Join(n.Delivered, nil))
}

func TestWindowIsASetOfTheLatestNumbers(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var w Window
	added, highest := map[Seq]bool{}, 0
	for range 50_000 {
		s := max(0, highest+rng.IntN(1300)-1200+2000*(rng.IntN(500)/499))
		want := !added[Seq(s)] && highest-s < windowSize
		if got := w.Add(Seq(s)); got != want {
			t.Fatalf("%d, with %d the highest: new is %v", s, highest, got)
		}
		added[Seq(s)], highest = true, max(highest, s)
	}
}

func TestOnlyAnOrderedStreamWaitsAndOnlyForATime(t *testing.T) {
	n, table := newTable(3)
	if got := arrive(t, n, table, 2, ends, 0, 2, 2, 1, 0); got != "021" {
		t.Errorf("unordered: %s", got)
	}
	n.Delivered = nil
	if got := arrive(t, n, table, 2|ordered, ends, 0, 2, 2, 1, 5, 4); got != "012" {
		t.Errorf("before the wait: %s", got)
	}
	n.Now = n.Now.Add(leastWait)
	table.Advance(n.Now)
	if got := arrive(t, n, table, 2|ordered, ends, 3, 3, 6); got != "0124536" || n.Env.Pool.Lent() > 0 {
		t.Errorf("after it: %s, with %d buffers", got, n.Env.Pool.Lent())
	}
}

func TestParcelsForAnEarlierStartAreNotDelivered(t *testing.T) {
	n, table := newTable(3)
	if got := arrive(t, n, table, 2, Ends{1, 3, streamtest.Boot + 1}, 0); got != "" {
		t.Errorf("delivered %s", got)
	}
}

func TestSmallPacketsShareAParcel(t *testing.T) {
	n, table := newTable(1)
	var f *Flow[none, none]
	for _, size := range []int{600, 600, 100, 1400, 40} {
		f = table.Send(n.Now, 3, n.Env.Pool.Copy(make([]byte, size)))
	}
	var counts []uint64
	for p := table.Admit(n.Now, f); p != nil; p = table.Admit(n.Now, f) {
		counts = append(counts, p.Payload().Count())
	}
	if !slices.Equal(counts, []uint64{2, 1, 1, 1}) {
		t.Errorf("parcels of %v packets", counts)
	}
	if _, err := table.Join(n.Now, f.Header(4)); !errors.Is(err, wire.ErrMalformed) {
		t.Errorf("a parcel that was never sent: %v", err)
	}
}

func TestFloodOfStreamsStaysWithinBounds(t *testing.T) {
	n, table := newTable(2)
	refused := 0
	for number := range Number(4 * MaxFlows) {
		f, err := table.Join(n.Now, Header{Nonce{number, 0}, ends})
		if errors.Is(err, forwarder.ErrFull) {
			refused++
			continue
		}
		for s := range Seq(2 * MaxHeld) {
			table.Take(n.Now, f, s, appendPacket(nil, []byte{1}))
		}
	}
	if refused != 3*MaxFlows || n.Env.Pool.Lent() != MaxBuffers {
		t.Errorf("%d refused, and %d buffers taken", refused, n.Env.Pool.Lent())
	}
	if table.Send(n.Now, 3, n.Env.Pool.Copy([]byte{1})) == nil {
		t.Error("the flood has shut out the node's own host")
	}
	n.Now = n.Now.Add(eviction)
	table.Advance(n.Now)
	if _, err := table.Join(n.Now, Header{Nonce{1 << 20, 0}, ends}); err != nil || n.Env.Pool.Lent() > 0 {
		t.Errorf("afterwards: %v, with %d buffers", err, n.Env.Pool.Lent())
	}
	if table.Advance(n.Now.Add(time.Hour)); len(table.flows)+len(table.byNumber)+len(table.byLane)+table.own+table.buffers > 0 {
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
	f := table.Send(n.Now, 3, n.Env.Pool.Copy([]byte{1}))
	usual := usualWait * forwarder.FrameCost(mesh.Rate6)
	for waited, want := range map[time.Duration]time.Duration{usual: 0, usual + time.Millisecond: 16 * time.Millisecond, time.Hour: maxRest} {
		if table.rest(n.Now, f, mesh.Rate6, waited); f.Rests.Sub(n.Now) != want {
			t.Errorf("a wait of %v gives a rest of %v", waited, f.Rests.Sub(n.Now))
		}
	}
}

func FuzzPayload(f *testing.F) {
	f.Add([]byte{0, 1, 9, 0, 2, 9, 9})
	f.Add([]byte{0, 1, 9, 0})
	f.Fuzz(func(t *testing.T, b []byte) {
		if !Payload(b).Sound() {
			return
		}
		var again []byte
		for packet := range Payload(b).Packets() {
			again = appendPacket(again, packet)
		}
		if !bytes.Equal(again, b) {
			t.Errorf("read as %x", again)
		}
	})
}
