package linkstatetest

import (
	"container/heap"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const frameLimit = 1400 + wire.Headroom

// air runs one-radio nodes on the lab's medium, with contention and collisions.
type air struct {
	now      mesh.Time
	topology *topology.Topology
	rates    []mesh.Rate
	medium   *medium.Medium[*airFrame]
	nodes    []airNode
	timers   timers
	builder  wire.Builder
}

type airFrame struct {
	header wire.Header
	body   []byte
}

type airNode struct {
	*linkstate.State
	counter wire.Counter
	wake    mesh.Time
	// saturate is the rate at which it sends full frames without pause, or zero.
	saturate mesh.Rate
	// control is the airtime of its probes and link state, and updates that of the latter.
	control, updates time.Duration
}

type timer struct {
	at   mesh.Time
	node int
}

type timers []timer

func (h timers) Len() int           { return len(h) }
func (h timers) Less(i, j int) bool { return h[i].at < h[j].at }
func (h timers) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *timers) Push(x any)        { *h = append(*h, x.(timer)) }
func (h *timers) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

func newAir(tb testing.TB, spec, rate string, options medium.Options) *air {
	if strings.HasSuffix(spec, ".csv") {
		spec = "../../../../shared/data/" + spec
		if _, err := os.Stat(spec); err != nil {
			tb.Skipf("the public data is not beside the repository: %v", err)
		}
	}
	t, err := topology.Load(spec)
	if err != nil {
		tb.Fatal(err)
	}
	a := &air{topology: t, nodes: make([]airNode, len(t.Nodes))}
	if a.rates, err = t.ParseRates(rate); err != nil {
		tb.Fatal(err)
	}
	a.medium = medium.New(t, options, a)
	for i := range a.nodes {
		a.nodes[i] = airNode{wake: mesh.Never, State: linkstate.New(0, linkstate.Config{
			ID: topology.ID(topology.Index(i)), Boot: 1, FrameLimit: frameLimit, Rand: rand.New(rand.NewPCG(options.Seed, uint64(i))),
			Interfaces: []linkstate.Interface{{Channel: topology.DefaultChannel, Rates: a.rates}},
		})}
		a.nodes[i].Announce(0, typical(i))
	}
	return a
}

func (*air) Aired(mesh.Time, *medium.Attempt[*airFrame]) {}
func (*air) Freed(*airFrame)                             {}

func (a *air) Heard(now mesh.Time, _ medium.Station, frame medium.Frame[*airFrame], r medium.Reception) {
	_ = a.nodes[r.Station].Receive(now, frame.Payload.header, wire.Reception{Rate: frame.Rate, Signal: wire.Signal(r.Signal)}, frame.Payload.body)
	a.poll(now, int(r.Station))
}

func (a *air) Done(now mesh.Time, from medium.Station, _ medium.Frame[*airFrame], _ medium.Outcome) {
	a.poll(now, int(from))
}

var fullPacket [1420]byte

func (a *air) poll(now mesh.Time, i int) {
	n, b := &a.nodes[i], &a.builder
	for a.medium.Queued(medium.Station(i)) < 3 {
		b.Reset(0, n.counter, frameLimit)
		if n.Fill(now, b); !b.Empty() {
			airtime := b.Rate.Airtime(b.Size())
			if n.control += airtime; b.Usage()[wire.UseLinkState] > 0 {
				n.updates += airtime
			}
		} else if b.Rate = n.saturate; b.Rate != 0 {
			b.Add(64, wire.UseHeader, fullPacket[:])
			b.Carried(wire.UseData, len(fullPacket))
			alone := b.Rate.Airtime(b.Size())
			n.Piggyback(now, b)
			n.control += b.Rate.Airtime(b.Size()) - alone
		} else {
			break
		}
		n.counter++
		f := &airFrame{body: slices.Clone(b.Body()), header: wire.Header{
			Receiver: b.Receiver, Sender: topology.ID(topology.Index(i)), Rate: b.Rate, Tally: n.Stamp(now, b), Boot: 1, Counter: b.Counter,
		}}
		a.medium.Submit(now, medium.Station(i), medium.Frame[*airFrame]{To: medium.Broadcast, Size: b.Size(), Rate: b.Rate, Payload: f})
	}
	if at := max(now, n.Deadline()); at < n.wake {
		n.wake = at
		heap.Push(&a.timers, timer{at, i})
	}
}

func (a *air) run(d time.Duration) {
	end := a.now.Add(d)
	for i := range a.nodes {
		a.poll(a.now, i)
	}
	for {
		next := a.timers[0]
		if at := a.medium.Deadline(); at <= min(next.at, end) {
			a.medium.Advance(at)
			continue
		}
		if next.at > end {
			break
		}
		if heap.Pop(&a.timers); next.at == a.nodes[next.node].wake {
			a.nodes[next.node].wake = mesh.Never
			a.nodes[next.node].Advance(next.at)
			a.poll(next.at, next.node)
		}
	}
	a.now = end
}

// controlShare runs for d, and returns the largest share of it that probes and
// link state took at any node, and the largest that link state alone took.
func (a *air) controlShare(d time.Duration) (all, updates float64) {
	for i := range a.nodes {
		a.nodes[i].control, a.nodes[i].updates = 0, 0
	}
	a.run(d)
	for i := range a.nodes {
		control, flooding := a.nodes[i].control, a.nodes[i].updates
		for _, j := range a.medium.Senses(medium.Station(i)) {
			control, flooding = control+a.nodes[j].control, flooding+a.nodes[j].updates
		}
		all, updates = max(all, float64(control)/float64(d)), max(updates, float64(flooding)/float64(d))
	}
	return all, updates
}

// reachable reports whether every node's graph has a path from it to every other.
func (a *air) reachable() bool {
	for i := range a.nodes {
		g := a.nodes[i].Graph()
		self, _ := g.Index(topology.ID(topology.Index(i)))
		if g.Len() < len(a.nodes) || slices.Contains(topology.Hops(g, self), -1) {
			return false
		}
	}
	return true
}

// converge returns the time from the start at which all were reachable, or false.
func (a *air) converge(limit, step time.Duration) (time.Duration, bool) {
	for !a.reachable() {
		if a.now.Sub(0) >= limit {
			return 0, false
		}
		a.run(step)
	}
	return a.now.Sub(0), true
}

// viewError returns the mean error in the first node's view of the links that
// deliver a fifth or more.
func (a *air) viewError() float64 {
	truth, view := a.topology.Graph(a.rates...), a.nodes[0].Graph()
	sum, count := 0.0, 0.0
	for i := range truth.Len() {
		for _, l := range truth.Out(linkstate.Index(i)) {
			from, okFrom := view.Index(truth.Node(l.From).ID)
			to, okTo := view.Index(truth.Node(l.To).ID)
			seen := 0.0
			if okFrom && okTo {
				seen = view.Delivery(from, to, 0, l.Rate)
			}
			if l.Delivery >= 0.2 {
				sum, count = sum+math.Abs(seen-l.Delivery), count+1
			}
		}
	}
	return sum / count
}
