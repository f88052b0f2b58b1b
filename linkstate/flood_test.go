package linkstate

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/session"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// warm is long enough for the quick probes of a start to end.
const warm = warmUp + 5*time.Second

// node returns a vertex of one node's graph, or an empty one.
func (n *testNet) node(viewer, subject int) *Node {
	g := n.nodes[viewer].Graph()
	if i, ok := g.Index(testID(subject)); ok {
		return g.Node(i)
	}
	return &Node{}
}

// everyone returns a test that all live nodes see something of a node.
func (n *testNet) everyone(subject int, sees func(*Node) bool) func() bool {
	return func() bool {
		for i, node := range n.nodes {
			if !node.dead && !sees(n.node(i, subject)) {
				return false
			}
		}
		return true
	}
}

func (n *testNet) sentBytes(types ...wire.Type) (sum int) {
	for _, node := range n.nodes {
		for _, t := range types {
			sum += node.bytes[t]
		}
	}
	return sum
}

func (n *testNet) backAfterRestart(i int) func() bool {
	booted := n.everyone(i, func(v *Node) bool { return v.Boot == n.nodes[i].origin.boot })
	return func() bool { return booted() && n.connected() }
}

func TestAllNodesBuildTheSameGraph(t *testing.T) {
	n := newNet(t, 1, 16).grid(4, 0.6)
	n.run(warm)
	n.until(10*time.Second, "equal graphs", func() bool {
		return !slices.ContainsFunc(n.nodes, func(node *testNode) bool { return !reflect.DeepEqual(node.Graph(), n.nodes[0].Graph()) })
	})
	if !n.connected() {
		t.Error("the graph is not connected")
	}
}

func TestEqualSeedsSendEqualFramesWhoeverLooks(t *testing.T) {
	var sent [2][]testFrame
	for i := range sent {
		n := newNet(t, 1, 9, mesh.OFDMRates()...).grid(3, 0.5)
		n.tap = func(from int, f testFrame) {
			if sent[i] = append(sent[i], f); i == 1 {
				n.nodes[from].Graph()
				n.nodes[from].Neighbors(n.now)
			}
		}
		n.run(3 * time.Second)
	}
	if !reflect.DeepEqual(sent[0], sent[1]) {
		t.Error("two runs differ")
	}
}

func TestQuietMeshSendsOnlyProbesAndKeepsItsGraph(t *testing.T) {
	n := newNet(t, 1, 9).grid(3, 1)
	n.run(warm)
	g, version, flooded := n.nodes[0].Graph(), n.nodes[0].Version(), n.sentBytes(typeUpdate, typeDigests, typeSummary, session.TypeChallenge)
	n.nodes[3].Announce(n.now, Announcement{})
	n.run(2 * maxAge)
	if more := n.sentBytes(typeUpdate, typeDigests, typeSummary, session.TypeChallenge) - flooded; more > 0 {
		t.Errorf("%d bytes besides probes", more)
	}
	if n.nodes[0].Graph() != g || n.nodes[0].Version() != version || n.delivery(0, 7, 8, mesh.Rate6) != 1 {
		t.Errorf("the view moved, or a perfect link is %v", n.delivery(0, 7, 8, mesh.Rate6))
	}
}

func TestRestartedNodeIsBackInASecond(t *testing.T) {
	for _, down := range []time.Duration{0, 10 * time.Second} {
		n := newNet(t, 1, 16).grid(4, 1)
		n.nodes[5].Announce(n.now, Announcement{Name: "old"})
		n.run(warm)
		for range 3 {
			n.nodes[5].dead = true
			n.run(down)
			n.restart(5)
			n.until(time.Second, "all know the new boot", n.backAfterRestart(5))
			n.run(time.Second)
		}
		if name := n.node(15, 5).Name; name != "" {
			t.Errorf("the old boot's name %q survives", name)
		}
	}
}

func TestReturningRadioIsBackInASecond(t *testing.T) {
	for _, down := range []time.Duration{300 * time.Millisecond, 10 * time.Second, 2 * maxAge} {
		n := newNet(t, 1, 3).chain(1)
		n.run(warm)
		n.nodes[1].SetInterfaceUp(n.now, 0, false)
		n.run(down)
		if got := n.nodes[1].Graph().Len(); got != 1 {
			t.Errorf("with no radio it still sees %d nodes", got)
		}
		n.nodes[1].SetInterfaceUp(n.now, 0, true)
		n.until(time.Second, "reconnected", n.connected)
	}
}

func TestDeadNodeLeavesWithItsLinksAndThenAgesOut(t *testing.T) {
	n := newNet(t, 1, 9).grid(3, 1)
	n.run(warm)
	n.nodes[4].dead = true
	n.until(2500*time.Millisecond, "no one lists it", n.everyone(4, func(v *Node) bool { return v.ID == 0 }))
	if !n.connected() {
		t.Error("the others lost each other")
	}
	n.run(maxAge + time.Minute)
	if s := n.nodes[1]; len(s.db.all) != 8 || len(s.neighbors.all) != 2 {
		t.Errorf("%d advertisements and %d neighbours remain, want 8 and 2", len(s.db.all), len(s.neighbors.all))
	}
}

func TestWeakLinkDoesNotKeepADeadNodeForLong(t *testing.T) {
	n := newNet(t, 1, 3).chain(1)
	n.join(0, 2, 0.2)
	n.run(time.Minute)
	if n.delivery(1, 0, 2, mesh.Rate6) == 0 {
		t.Fatal("the weak link is not advertised")
	}
	n.nodes[0].dead = true
	n.until(5*time.Second, "no one lists it", n.everyone(0, func(v *Node) bool { return v.ID == 0 }))
}

func TestHealedPartitionLearnsWhatChanged(t *testing.T) {
	n := newNet(t, 1, 24).chain(1)
	n.run(warm)
	n.join(11, 12, 0)
	n.run(5 * time.Second)
	if got := n.nodes[0].Graph().Len(); got != 12 {
		t.Fatalf("half the mesh has %d nodes", got)
	}
	n.nodes[23].Announce(n.now, Announcement{Name: "far"})
	n.restart(20)
	n.run(warm)
	n.join(11, 12, 1)
	n.until(4*time.Second, "one mesh again", func() bool { return n.backAfterRestart(20)() && n.node(0, 23).Name == "far" })
}

func TestGroupJoinFloodsWithinASecond(t *testing.T) {
	group := netip.MustParseAddr("239.1.2.3")
	for _, delivery := range []float64{1, 0.7} {
		n := newNet(t, 1, 25).grid(5, delivery)
		n.run(warm)
		n.nodes[0].Announce(n.now, Announcement{Groups: []netip.Addr{group}})
		n.until(time.Second, "joined", n.everyone(0, func(v *Node) bool { return slices.Contains(v.Groups, group) }))
		n.nodes[0].Announce(n.now, Announcement{})
		n.until(time.Second, "left", n.everyone(0, func(v *Node) bool { return len(v.Groups) == 0 }))
	}
}

func TestChangedAbilitiesFloodWithinASecond(t *testing.T) {
	n := newNet(t, 1, 4).chain(1)
	n.run(warm)
	for _, a := range []Abilities{{FrameLimit: 2304}, {}} {
		n.nodes[0].SetAbilities(n.now, 0, a)
		n.until(time.Second, "announced", n.everyone(0, func(v *Node) bool { return v.AbilitiesOf(0) == a }))
	}
}

func TestFeaturesAreSharedOnlyWhileEveryNeighbourAnnouncesThem(t *testing.T) {
	const both = HearsSTBC | HearsLDPC
	n := newNet(t, 1, 4)
	for i, f := range []Features{both, both, HearsSTBC, 0} {
		n.nodes[i].SetAbilities(n.now, 0, Abilities{Features: f})
	}
	shares := func(limit time.Duration, want Features) {
		t.Helper()
		n.until(limit, "the features shared", func() bool { return n.nodes[0].SharedFeatures(0) == want })
	}
	n.run(warm)
	shares(time.Second, 0)
	for i, want := range []Features{both, HearsSTBC, 0} {
		n.join(0, i+1, 1)
		shares(5*time.Second, want)
	}
	n.nodes[3].dead = true
	shares(2*warmUp, HearsSTBC)
}

func TestAWideRateIsALinkOnlyToThoseWhoHearIt(t *testing.T) {
	narrow, wide := mesh.MCS(3), mesh.MCS(3).Widened()
	n := clique(t, 3, mesh.Rate6, narrow, wide)
	n.boot(2, testID(2), Interface{Channel: 1, Rates: []mesh.Rate{mesh.Rate6, narrow}})
	for from := range 2 {
		n.join(from, 2, 1)
		n.linkBy(from, 2, 0, func(r mesh.Rate) float64 { return map[bool]float64{false: 1}[r.Wide()] })
	}
	n.run(warm)
	g := n.nodes[0].Graph()
	if g.Delivery(0, 1, 0, wide) < 0.9 || g.Delivery(0, 2, 0, wide) > 0 || g.Delivery(0, 2, 0, narrow) < 0.9 || n.nodes[0].ControlRate(0) != narrow {
		t.Errorf("the links are %v, and control goes at %v", g.Out(0), n.nodes[0].ControlRate(0))
	}
}

func clique(t *testing.T, size int, rates ...mesh.Rate) *testNet {
	n := newNet(t, 1, size, rates...)
	for i := range size {
		for j := range i {
			n.join(i, j, 1)
		}
	}
	return n
}

func TestOneCopyOfOnlyTheChangeServesAClique(t *testing.T) {
	n := clique(t, 12)
	n.run(warm)
	before := n.sentBytes(typeUpdate)
	n.nodes[0].Announce(n.now, Announcement{Name: "x"})
	n.run(time.Second)
	if sent := n.sentBytes(typeUpdate) - before; sent > 21 || n.node(11, 0).Name != "x" {
		t.Errorf("%d bytes sent, and the name is %q", sent, n.node(11, 0).Name)
	}
}

func TestLostFloodIsRepairedForTheCostOfOneBucket(t *testing.T) {
	n := newNet(t, 1, 64).grid(8, 1)
	n.run(warm)
	n.drop = func(_, to int, f testFrame) bool { return to == 63 && wire.Type(f.body[0]) == typeUpdate }
	before := n.sentBytes(typeDigests, typeSummary)
	n.nodes[0].Announce(n.now, Announcement{Name: "x"})
	n.run(350 * time.Millisecond)
	if n.drop = nil; n.node(63, 0).Name != "" {
		t.Fatal("the flood was not lost")
	}
	n.until(2*time.Second, "repaired", func() bool { return n.node(63, 0).Name == "x" })
	if sent := n.sentBytes(typeDigests, typeSummary) - before; sent > 500 {
		t.Errorf("finding one record among 64 took %d bytes", sent)
	}
}

func TestWeakBridgeJoinsTwoHalves(t *testing.T) {
	n := newNet(t, 1, 12).chain(1)
	n.join(5, 6, 0.1)
	n.until(time.Minute, "connected", n.connected)
}

func TestTwinsCauseNoStorm(t *testing.T) {
	for _, twin := range []int{2, 8} { // With a neighbour in common, and far apart.
		n := newNet(t, 1, 9).grid(3, 1)
		n.boot(twin, testID(0), Interface{Channel: 1, Rates: n.rates})
		n.run(time.Minute)
		before := n.sentBytes(typeUpdate, typeDigests, typeSummary, session.TypeChallenge)
		n.run(2 * time.Minute)
		if rate := (n.sentBytes(typeUpdate, typeDigests, typeSummary, session.TypeChallenge) - before) / 120; rate > 300 {
			t.Errorf("twin %d: the mesh sends %d bytes a second besides probes", twin, rate)
		}
		if n.delivery(3, 4, 5, mesh.Rate6) == 0 || !n.nodes[0].HasTwin(n.now) || n.nodes[4].HasTwin(n.now) {
			t.Errorf("twin %d: the others suffer, or the twin is misreported", twin)
		}
		n.nodes[twin].dead = true
		n.until(time.Minute, "the survivor is known", n.backAfterRestart(0))
	}
}

func TestManyNeighboursAtManyRatesSpreadOverParts(t *testing.T) {
	n := newNet(t, 1, 41, append(mesh.OFDMRates(), mesh.MCS(0), mesh.MCS(3), mesh.MCS(5), mesh.MCS(7))...)
	for i := 1; i <= 40; i++ {
		n.join(0, i, 1)
	}
	n.nodes[0].Announce(n.now, largest())
	n.until(time.Minute, "a leaf sees every link to the hub", func() bool {
		g := n.nodes[40].Graph()
		hub, ok := g.Index(testID(0))
		return ok && len(g.In(hub)) == 40*12
	})
	if got := n.node(40, 0).Announcement; !reflect.DeepEqual(got, largest()) {
		t.Errorf("the announcement arrived as %+v", got)
	}
	n.restart(0)
	n.until(time.Minute, "the old parts are gone", func() bool { return n.backAfterRestart(0)() && len(n.node(40, 0).Groups) == 0 })
}

func TestCableAndRadioAreSeparateLinks(t *testing.T) {
	n := newNet(t, 1, 2).chain(1)
	for i := range n.nodes {
		n.boot(i, testID(i), Interface{Channel: 6, Rates: n.rates}, Interface{Rates: []mesh.Rate{mesh.Wired}})
		n.linkBy(i, 1-i, 1, func(mesh.Rate) float64 { return 1 })
	}
	n.run(warm)
	radio, cable := Link{0, 1, 0, mesh.Rate6, 1}, Link{0, 1, 1, mesh.Wired, 1}
	if g := n.nodes[0].Graph(); !slices.Equal(g.Out(0), []Link{radio, cable}) || !slices.Equal(g.Node(1).Channels, []mesh.Channel{6, 0}) {
		t.Fatalf("links %v, channels %v", g.Out(0), g.Node(1).Channels)
	}
	n.nodes[1].SetInterfaceUp(n.now, 0, false)
	n.until(500*time.Millisecond, "only the cable is left", func() bool { return slices.Equal(n.nodes[0].Graph().Out(0), []Link{cable}) })
}

func TestMeshRecoversFromRandomFaults(t *testing.T) {
	for seed := range uint64(25) {
		n := newNet(t, seed, 9).grid(3, 0.9)
		for range 25 {
			switch i := n.rand.IntN(len(n.nodes)); n.rand.IntN(5) {
			case 0:
				n.restart(i)
			case 1:
				n.nodes[i].dead = true
			case 2:
				n.nodes[i].SetInterfaceUp(n.now, 0, n.rand.IntN(2) == 0)
			case 3:
				n.link(i, n.nodes[i].links[0].to, float64(n.rand.IntN(3))/2)
			case 4:
				n.nodes[i].Announce(n.now, Announcement{Name: n.now.String()})
			}
			n.run(time.Duration(n.rand.IntN(2000)) * time.Millisecond)
		}
		for i, node := range n.grid(3, 0.9).nodes {
			if node.SetInterfaceUp(n.now, 0, true); node.dead {
				n.restart(i)
			}
		}
		n.until(10*time.Second, "recovered", func() bool { return n.connected() && n.agreed() })
	}
}
