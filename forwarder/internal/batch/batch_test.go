package batch

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const start = mesh.Time(time.Hour)

func destination() (*protocoltest.Node, *Core) {
	n := protocoltest.New(protocoltest.Graph(protocoltest.Chain(2, 1)...), 2)
	return n, NewCore(n.Env, Options{Size: 4, Window: 2}, nil)
}

func header(number Number, behind uint8) Header {
	return Header{Source: 1, Destination: 2, Flow: 9, Boot: protocoltest.Boot, Number: number, Behind: behind}
}

// arrive delivers a packet of a batch of four, numbered by its place in the flow.
func arrive(c *Core, now mesh.Time, h Header, index int) error {
	return c.answer(now, &Note{Kind: single, Header: h, Size: 4, Count: index, packet: protocoltest.Packet(4*int(h.Number+2)+index, 30)})
}

func TestSmallPacketsShareABundle(t *testing.T) {
	n, c := destination()
	var f *Flow
	for i := range 30 {
		f = c.flows.Send(start, flow.Lane{To: 1}, n.Env.Pool.Copy(protocoltest.Packet(i, 100)))
	}
	if c.readyAt(f, 4, time.Millisecond) != start.Add(time.Millisecond) || c.readyAt(f, 2, time.Millisecond) != start {
		t.Error("only a part-filled batch should wait, and only for the timer")
	}
	bundles := c.bundle(start, f, 4, func(int) int { return protocoltest.MTU })
	for _, b := range bundles {
		f.Deliver(start, b.Data)
	}
	if got := n.Numbers(); len(bundles) != 3 || len(got) != 30 || !slices.IsSorted(got) {
		t.Errorf("%d bundles held %v", len(bundles), got)
	}
}

func TestAnyOrderOfArrivalIsDeliveredInOrderOnce(t *testing.T) {
	for seed := range uint64(50) {
		n, c := destination()
		// Every packet of a whole span comes twice, and the batch number wraps.
		for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(2 * 4 * Span) {
			behind := i / 4 % Span
			if err := arrive(c, start, header(Number(behind)-2, uint8(behind)), i%4); err != nil {
				t.Fatal(err)
			}
		}
		if got := n.Numbers(); len(got) != 4*Span || len(slices.Compact(got)) != 4*Span || !slices.IsSorted(got) || c.flows.Find(9).Waiting() != 0 {
			t.Fatalf("seed %d: delivered %v", seed, got)
		}
	}
}

func TestAGapIsGivenUp(t *testing.T) {
	for name, giveUp := range map[string]func(*Core){
		"by the source's word": func(c *Core) { _, _ = c.Join(start, header(1, 0)) },
		"by the timer":         func(c *Core) { c.Advance(start.Add(gapHold)) },
	} {
		n, c := destination()
		_ = arrive(c, start, header(0, 0), 2)
		for i := range 4 {
			_ = arrive(c, start, header(1, 1), i)
		}
		if len(n.Delivered) > 0 {
			t.Fatalf("delivered %v past a gap", n.Numbers())
		}
		giveUp(c)
		_ = arrive(c, start, header(0, 0), 0)
		if got := n.Numbers(); !slices.Equal(got, []int{10, 12, 13, 14, 15}) || c.Flows(start)[0].Dropped != 3 {
			t.Errorf("%s: delivered %v, and counted %+v", name, got, c.Flows(start))
		}
	}
}

func TestImpossibleBatchesAreRefused(t *testing.T) {
	n, c := destination()
	_ = arrive(c, start, header(0, 0), 0)
	for _, number := range []Number{1000, 60000} {
		if err := arrive(c, start, header(number, 0), 0); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("batch %d: got %v", number, err)
		}
	}
	if err := c.answer(start, &Note{Kind: single, Header: header(0, 0), Size: 9, Count: 8, packet: []byte{1}}); !errors.Is(err, wire.ErrMalformed) {
		t.Errorf("another size for the same batch: got %v", err)
	}
	earlier := header(0, 0)
	earlier.Flow, earlier.Boot = 10, protocoltest.Boot+1
	if _ = arrive(c, start, earlier, 0); n.Drops[forwarder.DropNoRoute] != 1 {
		t.Error("a packet for an earlier start was not counted")
	}
	if _ = arrive(c, start, header(0, 0), 1); !slices.Equal(n.Numbers(), []int{8, 9}) {
		t.Errorf("delivered %v", n.Numbers())
	}
}

func TestAFloodOfFlowsEvictsNoneThatCouldStillArrive(t *testing.T) {
	n, c := destination()
	_ = arrive(c, start, header(0, 0), 0)
	later, refused := start.Add(maxLifetime), 0
	for id := range flow.ID(5000) {
		h := header(0, 0)
		if h.Flow += 1 + id; errors.Is(arrive(c, later, h, 1), forwarder.ErrFull) {
			refused++
		}
	}
	if _ = arrive(c, later, header(0, 0), 0); refused != 5001-flow.Limit || len(n.Delivered) != 1 {
		t.Errorf("%d refused, and %d delivered", refused, len(n.Delivered))
	}
	if c.Advance(later.Add(2 * flow.Expiry)); len(c.flows.All()) > 0 || n.Env.Pool.Lent() > 0 {
		t.Errorf("%d flows and %d buffers outlast their expiry", len(c.flows.All()), n.Env.Pool.Lent())
	}
}
