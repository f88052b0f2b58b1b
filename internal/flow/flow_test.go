package flow

import (
	"errors"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const lifetime = 10 * time.Second

type state struct {
	Flow
	busy bool
}

var (
	options = Options[*state]{
		Protocol: "test", Lifetime: lifetime,
		New: func(f Flow) *state {
			f.MaxWait = time.Second
			return &state{Flow: f}
		},
		Sweep: func(_ mesh.Time, s *state) bool { return s.busy },
	}
	oneToThree = Ends{Source: 1, Destination: 3, Boot: protocoltest.Boot}
	oneToGroup = Ends{Source: 1, Group: protocoltest.Group}
)

func newNode(id mesh.NodeID) *protocoltest.Node {
	return protocoltest.New(protocoltest.Graph(protocoltest.Chain(3, 1)...), id)
}

func newTable(id mesh.NodeID) (*protocoltest.Node, *Table[*state]) {
	n := newNode(id)
	return n, NewTable(n.Env, options)
}

func newGroups(since *mesh.Time) (*protocoltest.Node, *Groups[*state]) {
	n := newNode(2)
	return n, NewGroups(n.Env, func() []forwarder.Membership {
		return []forwarder.Membership{{Group: protocoltest.Group, Since: *since}}
	}, options)
}

func packet(number int) []byte { return protocoltest.Packet(number, 24) }

func send(n *protocoltest.Node, table *Table[*state], l Lane) *state {
	return table.Send(n.Now, l, n.Env.Pool.Copy(packet(0)))
}

// delivered checks what the host has got since the last check.
func delivered(t *testing.T, n *protocoltest.Node, want ...int) {
	t.Helper()
	if !slices.Equal(n.Numbers(), want) {
		t.Errorf("the host got %v, want %v", n.Numbers(), want)
	}
	n.Delivered = nil
}

func TestAWindowPassesEachPacketOnceAcrossTheWrap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var w Window
		const base = Seq(math.MaxUint32 - windowSize)
		seen, newest := map[int]bool{}, 0
		for _, n := range rapid.SliceOf(rapid.IntRange(0, 3*windowSize)).Draw(t, "packets") {
			want := !seen[n] && n > newest-windowSize
			had := w.Has(base + Seq(n))
			if fresh := w.Add(base + Seq(n)); fresh != want || had == want {
				t.Fatalf("packet %d after %d: fresh %v, had %v", n, newest, fresh, had)
			}
			seen[n], newest = true, max(newest, n)
		}
	})
}

func TestAWindowIsASetOfTheLatestNumbers(t *testing.T) {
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

func TestEachKindOfTrafficHasAFlowOfItsOwn(t *testing.T) {
	n, table := newTable(1)
	for want, p := range map[Kind]*ratecontrol.Packet{
		TCP: {Data: packet(0), Transport: uint8(ip.TCP)}, UDP: {Data: packet(0), Transport: uint8(ip.UDP)},
		Other: {Data: packet(0), Transport: uint8(ip.ICMP)}, Trace: {Data: []byte{1}},
	} {
		l := LaneOf(3, p)
		if f := send(n, table, l); l.Kind != want || f != send(n, table, l) || f.Queued() != 2 || f.ID.IsTCP() != (want == TCP) {
			t.Errorf("kind %d went to lane %+v and flow %x", want, l, f.ID)
		}
	}
}

func TestARenewedFlowTakesOverTheQueue(t *testing.T) {
	for name, change := range map[string]func(*protocoltest.Node, *Table[*state], *state){
		"idle":           func(n *protocoltest.Node, _ *Table[*state], _ *state) { n.Wait(idleRenewal + 1) },
		"out of numbers": func(_ *protocoltest.Node, _ *Table[*state], f *state) { f.Next = lastSeq + 1 },
		"old": func(n *protocoltest.Node, table *Table[*state], _ *state) {
			table.options.MaxAge = time.Second
			n.Wait(2 * time.Second)
		},
		"for an earlier start": func(n *protocoltest.Node, _ *Table[*state], _ *state) {
			n.View = linkstate.NewGraph([]linkstate.Node{{ID: 1}, {ID: 3, Boot: protocoltest.Boot + 1}}, nil)
		},
	} {
		n, table := newTable(1)
		old := send(n, table, Lane{To: 3})
		change(n, table, old)
		if f := send(n, table, Lane{To: 3}); f.ID == old.ID || f.Next != 0 || f.Queued() != 2 || old.Pop(n.Now, protocoltest.MTU) != nil {
			t.Errorf("%s: flow %x follows %x, with %d packets", name, f.ID, old.ID, f.Queued())
		}
	}
}

func TestAFlowOutlastsItsDestinationsAbsenceFromTheGraph(t *testing.T) {
	n, table := newTable(1)
	f := send(n, table, Lane{To: 3})
	if n.View = protocoltest.Graph(protocoltest.Chain(2, 1)...); send(n, table, Lane{To: 3}) != f {
		t.Error("it was renewed")
	}
}

func TestEveryPacketThatAQueueLosesIsCountedOnce(t *testing.T) {
	n, table := newTable(1)
	var f *state
	for range ratecontrol.QueueLimit + 3 {
		f = send(n, table, Lane{To: 3})
	}
	n.Env.Pool.Free(f.Pop(n.Now, protocoltest.MTU))
	run(n, table, maxQueueing+2*SweepInterval)
	if n.Drops[forwarder.DropQueue] != 3 || n.Drops[forwarder.DropNoRoute] != ratecontrol.QueueLimit-1 ||
		f.Status.Dropped != ratecontrol.QueueLimit+2 || n.Env.Pool.Lent() > 0 || table.Deadline(n.Now) != mesh.Never {
		t.Errorf("drops %v, status %+v, %d buffers", n.Drops, f.Status, n.Env.Pool.Lent())
	}
}

func TestAnyOrderOfArrivalIsDeliveredInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, table := newTable(3)
		f, _ := table.Join(n.Now, 1, oneToThree)
		f.StartAt(math.MaxUint32 - 4)
		first, numbers := f.Expected(), []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}
		for _, i := range rapid.Permutation(numbers).Draw(t, "arrivals") {
			f.Resequence(n.Now, first+Seq(i), packet(i))
		}
		if !slices.Equal(n.Numbers(), numbers) || f.Expected() != first+10 || n.Env.Pool.Lent() > 0 || table.Deadline(n.Now) != mesh.Never {
			t.Fatalf("delivered %v, and %d buffers are left", n.Numbers(), n.Env.Pool.Lent())
		}
	})
}

func TestAGapEndsByTimeByWordOrByAnEmptyPacket(t *testing.T) {
	n, table := newTable(3)
	f, _ := table.Join(n.Now, 1, oneToThree)
	for _, s := range []int{3, 1, 5, 8} {
		f.Resequence(n.Now, Seq(s), packet(s))
		n.Wait(time.Millisecond)
	}
	n.Now = table.Deadline(n.Now)
	table.Advance(n.Now - 1)
	delivered(t, n)
	table.Advance(n.Now)
	delivered(t, n, 1, 3)
	f.Resequence(n.Now, 4, nil)
	delivered(t, n, 5)
	f.SkipTo(n.Now, 8)
	f.SkipTo(n.Now, 2)
	f.Resequence(n.Now, 0, packet(0))
	if delivered(t, n, 8, 0); f.Expected() != 9 {
		t.Errorf("it expects %d", f.Expected())
	}
}

func TestPacketsBehindGapsAreBounded(t *testing.T) {
	n, table := newTable(3)
	full, _ := table.Join(n.Now, 1, oneToThree)
	for s := range Seq(maxWaiting + 1) {
		if kept := full.Resequence(n.Now, s+1, nil); kept != (s < maxWaiting) {
			t.Fatalf("packet %d kept: %v", s, kept)
		}
	}
	f, _ := table.Join(n.Now, 2, oneToThree)
	f.ResequenceOrSkip(n.Now, 5, packet(5))
	delivered(t, n, 5)
	full.SkipTo(n.Now, 1)
	for s := range lossAfter + 1 {
		delivered(t, n)
		f.ResequenceOrSkip(n.Now, Seq(s+7), packet(s+7))
	}
	if len(n.Delivered) != lossAfter+1 {
		t.Errorf("%d delivered", len(n.Delivered))
	}
}

func TestPacketsForAnEarlierStartAreNotDelivered(t *testing.T) {
	n, table := newTable(3)
	f, _ := table.Join(n.Now, 1, Ends{Source: 1, Destination: 3, Boot: protocoltest.Boot + 1})
	f.Resequence(n.Now, 0, packet(0))
	if delivered(t, n); f.Status.Dropped != 1 {
		t.Errorf("counted %+v", f.Status)
	}
}

func TestJoinRefusesOtherEndsAndThisNodesForgottenFlows(t *testing.T) {
	n, table := newTable(2)
	_, _ = table.Join(n.Now, 1, oneToThree)
	if _, err := table.Join(n.Now, 1, Ends{Source: 1, Destination: 2}); !errors.Is(err, wire.ErrMalformed) {
		t.Errorf("other ends: %v", err)
	}
	if f, err := table.Join(n.Now, 2, Ends{Source: 2, Destination: 3}); f != nil || err != nil {
		t.Errorf("its own: %v, %v", f, err)
	}
}

func TestNoRoleStarvesAnotherAndAllExpire(t *testing.T) {
	n, table := newTable(2)
	next := ID(0)
	flood := func(ends Ends) (taken int) {
		for range 2 * Limit {
			next += 2
			if _, err := table.Join(n.Now, next, ends); err == nil {
				taken++
			}
		}
		return taken
	}
	toHere := Ends{Source: 1, Destination: 2}
	if relayed, ending := flood(oneToThree), flood(toHere); relayed != Limit || ending != Limit || send(n, table, Lane{To: 3}) == nil {
		t.Errorf("took %d to relay and %d to deliver, or shut out the host", relayed, ending)
	}
	busy := table.All()[0]
	busy.busy = true
	table.Wake(n.Now, busy)
	run(n, table, lifetime)
	if relayed, ending := flood(oneToThree), flood(toHere); relayed != Limit-1 || ending != 0 {
		t.Errorf("while copies may be left, it took %d to relay and %d to deliver", relayed, ending)
	}
	busy.busy = false
	if table.Advance(n.Now.Add(Expiry)); len(table.all)+len(table.byID)+len(table.byLane)+len(table.active)+n.Env.Pool.Lent() > 0 {
		t.Errorf("left: %+v", table)
	}
}

func TestAServedFlowGoesLast(t *testing.T) {
	n, table := newTable(1)
	a, b := send(n, table, Lane{To: 2}), send(n, table, Lane{To: 3})
	if table.Served(a); !slices.Equal(table.Active(), []*state{b, a}) {
		t.Error("it did not")
	}
}

func TestAPacketAllocatesNothing(t *testing.T) {
	n, table := newTable(3)
	sink, _ := table.Join(n.Now, 1, oneToThree)
	sink.Boot++ // The fake host would keep a copy.
	data := packet(0)
	if allocs := testing.AllocsPerRun(100, func() {
		p := n.Env.Pool.Copy(data)
		f := table.Send(n.Now, LaneOf(1, p), p)
		n.Env.Pool.Free(f.Pop(n.Now, protocoltest.MTU))
		table.Served(f)
		sink.ResequenceOrSkip(n.Now, sink.Expected()+1, data)
		sink.ResequenceOrSkip(n.Now, sink.Expected(), data)
		n.Wait(SweepInterval)
		table.Advance(n.Now)
		Sooner(n.Now, table.Deadline(n.Now), n.Now+1)
	}); allocs > 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func TestAMemberWaitsABoundedTimeAndIsOwedNothingFromBeforeItsJoin(t *testing.T) {
	var since mesh.Time
	n, groups := newGroups(&since)
	f, _ := groups.Join(n.Now, 1, oneToGroup)
	check := func(arrivals []int, want ...int) {
		t.Helper()
		for _, number := range arrivals {
			groups.Arrive(n.Now, f, Seq(number), packet(number))
		}
		groups.Advance(n.Now)
		delivered(t, n, want...)
	}
	check([]int{1, 3, 2, 3, 0, 1}, 0, 1, 2, 3)
	check([]int{6, 7})
	n.Now = groups.Deadline(n.Now)
	check(nil, 6, 7)
	check([]int{4, 8}, 4, 8)
	n.Wait(time.Second)
	since = n.Now
	check([]int{100}, 100)
	if s := groups.Streams()[0]; s.Delivered != 9 || s.Expected != 10 || s.Duplicates != 2 || n.Env.Pool.Lent() != 0 {
		t.Errorf("got %+v with %d buffers; want 9 of 10", s, n.Env.Pool.Lent())
	}
}

func TestAFullTableKeepsMulticastFlowsThatCouldStillRepeat(t *testing.T) {
	n, groups := newGroups(new(mesh.Time))
	for id := range ID(Limit) {
		if _, err := groups.Join(n.Now, id, oneToGroup); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := groups.Join(n.Now.Add(lifetime), Limit, oneToGroup); !errors.Is(err, forwarder.ErrFull) {
		t.Errorf("got %v from a full table", err)
	}
	if _, err := groups.Join(n.Now.Add(Expiry/2), Limit, oneToGroup); err != nil {
		t.Errorf("got %v, although the other flows are idle", err)
	}
}

func TestOneSourceCannotFillItsMembersTables(t *testing.T) {
	n, groups := newGroups(new(mesh.Time))
	for group := range Limit {
		groups.Own(n.Now, Lane{Group: netip.AddrFrom4([4]byte{239, 0, 0, byte(group)})})
		n.Wait(lifetime / Limit)
	}
	if all := groups.All(); len(all) != Limit/2 || all[0].Group.As4()[3] != 0 {
		t.Errorf("%d flows, the oldest to %v", len(all), all[0].Group)
	}
}

func TestLazinessIsJudgedByTheMedianMemberInReach(t *testing.T) {
	if got, none := LazyAbove([]float64{0, 9, 0, 2, 1, 0}), LazyAbove([]float64{0}); got != 6 || none != 0 {
		t.Errorf("got %v, and %v with nobody in reach", got, none)
	}
}

func TestGroupsLeaveMostBuffersToUnicast(t *testing.T) {
	n, groups := newGroups(new(mesh.Time))
	for group := range byte(4) {
		for range ratecontrol.QueueLimit {
			groups.SendToGroup(n.Now, forwarder.Group{Address: netip.AddrFrom4([4]byte{239, 0, 0, group})}, n.Env.Pool.Copy(packet(0)))
		}
	}
	if lent := n.Env.Pool.Lent(); lent != groupsQueued+2*groupReserve || n.Drops[forwarder.DropQueue] != 4*ratecontrol.QueueLimit-lent {
		t.Errorf("%d queued, drops %v", lent, n.Drops)
	}
}

// run follows a table's deadlines for a time.
func run(n *protocoltest.Node, table *Table[*state], d time.Duration) {
	for end := n.Now.Add(d); n.Now < end; n.Now = min(end, table.Deadline(n.Now)) {
		table.Advance(n.Now)
	}
}
