package linkstate

import (
	"container/heap"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	testFrameLimit = 1400 + wire.Headroom
	typeTraffic    = wire.Type(64)
)

// testNet runs States in virtual time over links that lose frames independently.
// Frames take their airtime, and never collide.
type testNet struct {
	tb     testing.TB
	now    mesh.Time
	rand   *rand.Rand
	rates  []mesh.Rate
	nodes  []*testNode
	events eventHeap
	// tap sees every frame sent, and drop can keep one from a receiver.
	tap  func(from int, f testFrame)
	drop func(from, to int, f testFrame) bool
	// signal, if set, gives the strength of what is heard now.
	signal func() wire.Signal
}

type testFrame struct {
	header wire.Header
	rate   mesh.Rate
	body   []byte
}

type testLink struct {
	to       int
	iface    mesh.Iface
	delivery func(mesh.Rate) float64
}

type testNode struct {
	*State
	links    []testLink
	counters [mesh.MaxIfaces]wire.Counter
	builder  wire.Builder
	sending  *testFrame
	wake     mesh.Time
	dead     bool
	// stuckAt is the rate that its driver uses whatever it is asked.
	stuckAt mesh.Rate
	// traffic gives the rate and size of a data frame to send every trafficGap.
	traffic     func() (mesh.Rate, int)
	trafficGap  time.Duration
	nextTraffic mesh.Time
	// Its control airtime, and its bytes by message type.
	airtime time.Duration
	bytes   [typePadding + 1]int
}

type event struct {
	at   mesh.Time
	node int
}

type eventHeap []event

func (h eventHeap) Len() int           { return len(h) }
func (h eventHeap) Less(i, j int) bool { return h[i].at < h[j].at }
func (h eventHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *eventHeap) Push(x any)        { *h = append(*h, x.(event)) }
func (h *eventHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

func testID(i int) mesh.NodeID { return 0x020000000000 + mesh.NodeID(i+1)<<8 }

func newNet(tb testing.TB, seed uint64, nodes int, rates ...mesh.Rate) *testNet {
	if len(rates) == 0 {
		rates = []mesh.Rate{mesh.Rate6}
	}
	n := &testNet{tb: tb, now: mesh.Time(time.Hour), rand: rand.New(rand.NewPCG(seed, 1)), rates: rates}
	for i := range nodes {
		n.nodes = append(n.nodes, &testNode{})
		n.boot(i, testID(i), Interface{Channel: 1, Rates: rates})
	}
	return n
}

func (n *testNet) boot(i int, id mesh.NodeID, interfaces ...Interface) {
	*n.nodes[i] = testNode{links: n.nodes[i].links, wake: mesh.Never, State: New(n.now, Config{
		ID: id, Boot: mesh.BootID(n.rand.Uint64()), Interfaces: interfaces,
		FrameLimit: testFrameLimit, Rand: rand.New(rand.NewPCG(n.rand.Uint64(), 2)),
	})}
}

func (n *testNet) restart(i int) { n.boot(i, testID(i), Interface{Channel: 1, Rates: n.rates}) }

// linkBy sets the link on one interface from one node to another.
func (n *testNet) linkBy(from, to int, iface mesh.Iface, delivery func(mesh.Rate) float64) {
	node := n.nodes[from]
	node.links = slices.DeleteFunc(node.links, func(l testLink) bool { return l.to == to && l.iface == iface })
	node.links = append(node.links, testLink{to, iface, delivery})
}

func (n *testNet) link(from, to int, delivery float64) {
	n.linkBy(from, to, 0, func(mesh.Rate) float64 { return delivery })
}

func (n *testNet) join(a, b int, delivery float64) {
	n.link(a, b, delivery)
	n.link(b, a, delivery)
}

func (n *testNet) chain(delivery float64) *testNet {
	for i := 1; i < len(n.nodes); i++ {
		n.join(i-1, i, delivery)
	}
	return n
}

func (n *testNet) grid(width int, delivery float64) *testNet {
	for i := range n.nodes {
		if i%width > 0 {
			n.join(i-1, i, delivery)
		}
		if i >= width {
			n.join(i-width, i, delivery)
		}
	}
	return n
}

func (n *testNet) run(d time.Duration) {
	end := n.now.Add(d)
	for i := range n.nodes {
		n.poll(i)
	}
	for len(n.events) > 0 && n.events[0].at <= end {
		e := heap.Pop(&n.events).(event)
		node := n.nodes[e.node]
		if node.dead || e.at != node.wake {
			continue
		}
		n.now, node.wake = e.at, mesh.Never
		if f := node.sending; f != nil {
			node.sending = nil
			n.deliver(e.node, *f)
		}
		if node.Deadline() <= n.now {
			if node.Advance(n.now); node.Deadline() <= n.now {
				n.tb.Fatalf("node %d: the deadline %v is not after Advance(%v)", e.node, node.Deadline(), n.now)
			}
		}
		n.poll(e.node)
	}
	n.now = end
}

// until runs until done, and returns how long that took.
func (n *testNet) until(limit time.Duration, what string, done func() bool) time.Duration {
	n.tb.Helper()
	start := n.now
	for !done() {
		if n.now.Sub(start) >= limit {
			n.tb.Fatalf("not within %v: %s", limit, what)
		}
		n.run(min(limit/50, 100*time.Millisecond))
	}
	return n.now.Sub(start)
}

func (n *testNet) deliver(from int, f testFrame) {
	for _, l := range n.nodes[from].links {
		if n.nodes[l.to].dead || l.iface != f.header.Iface || n.rand.Float64() >= l.delivery(f.rate) || n.drop != nil && n.drop(from, l.to, f) {
			continue
		}
		rx := wire.Reception{Iface: l.iface, Rate: f.rate, Signal: -60}
		if n.signal != nil {
			rx.Signal = n.signal()
		}
		err := n.nodes[l.to].Receive(n.now, f.header, rx, f.body)
		if err != nil && err != ErrUntrusted && err != ErrTooMany { //nolint:errorlint // Receive wraps nothing.
			n.tb.Fatalf("node %d refused a frame of node %d: %v", l.to, from, err)
		}
		n.poll(l.to)
	}
}

// poll lets an idle node send, and sets its next event.
func (n *testNet) poll(i int) {
	node := n.nodes[i]
	if node.dead || node.sending != nil {
		return
	}
	wake := mesh.Never
	for iface := 0; iface < len(node.ports) && node.sending == nil; iface++ {
		if node.sending = n.pull(node, mesh.Iface(iface)); node.sending != nil {
			wake = n.now.Add(node.sending.rate.Cost(wire.Overhead + len(node.sending.body)))
			if n.tap != nil {
				n.tap(i, *node.sending)
			}
		}
	}
	if node.sending == nil {
		if wake = node.Deadline(); node.traffic != nil {
			wake = min(wake, node.nextTraffic)
		}
		if wake = max(wake, n.now); wake >= node.wake {
			return
		}
	}
	node.wake = wake
	heap.Push(&n.events, event{wake, i})
}

func (n *testNet) pull(node *testNode, iface mesh.Iface) *testFrame {
	b := &node.builder
	b.Reset(iface, node.counters[iface], testFrameLimit)
	node.Fill(n.now, b)
	control := !b.Empty()
	if !control {
		if node.traffic == nil || n.now < node.nextTraffic {
			return nil
		}
		rate, size := node.traffic()
		b.Rate, node.nextTraffic = rate, n.now.Add(node.trafficGap)
		b.Add(typeTraffic, wire.UseHeader, make([]byte, size))
		b.Carried(wire.UseData, size)
		node.Piggyback(n.now, b)
	}
	node.counters[iface]++
	f := &testFrame{rate: b.Rate, body: slices.Clone(b.Body()), header: wire.Header{
		Receiver: b.Receiver, Sender: node.self, Iface: iface, Rate: b.Rate,
		Tally: node.Stamp(n.now, b), Boot: node.origin.boot, Counter: b.Counter,
	}}
	if node.stuckAt != 0 {
		f.rate = node.stuckAt
	}
	if control {
		node.airtime += f.rate.Airtime(b.Size())
	}
	for rest := f.body; len(rest) > 0; {
		t, message, after, _ := wire.NextMessage(rest)
		if rest = after; t.LinkState() {
			node.bytes[t] += wire.MessageOverhead + len(message)
		}
	}
	return f
}

// delivery returns a link's delivery in one node's graph.
func (n *testNet) delivery(viewer, from, to int, rate mesh.Rate) float64 {
	g := n.nodes[viewer].Graph()
	a, okA := g.Index(testID(from))
	b, okB := g.Index(testID(to))
	if !okA || !okB {
		return 0
	}
	return g.Delivery(a, b, 0, rate)
}

// reaches counts the nodes to which the viewer's graph has a path of two-way links.
func (n *testNet) reaches(viewer int) int {
	g := n.nodes[viewer].Graph()
	self, _ := g.Index(n.nodes[viewer].self)
	seen, queue := make([]bool, g.Len()), []Index{self}
	seen[self] = true
	for i := 0; i < len(queue); i++ {
		for _, l := range g.Out(queue[i]) {
			if !seen[l.To] && g.BestDelivery(l.To, l.From) > 0 {
				seen[l.To], queue = true, append(queue, l.To)
			}
		}
	}
	return len(queue)
}

// connected reports whether every live node has a path to every other, and knows no more.
func (n *testNet) connected() bool {
	live := 0
	for _, node := range n.nodes {
		if !node.dead {
			live++
		}
	}
	for i, node := range n.nodes {
		if !node.dead && (node.db.current != live || n.reaches(i) != live) {
			return false
		}
	}
	return true
}

// agreed reports whether all live nodes hold the same records.
func (n *testNet) agreed() bool {
	first := slices.IndexFunc(n.nodes, func(node *testNode) bool { return !node.dead })
	return !slices.ContainsFunc(n.nodes, func(node *testNode) bool {
		return !node.dead && node.db.digest != n.nodes[first].db.digest
	})
}
