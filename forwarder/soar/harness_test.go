package soar

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const ms = time.Millisecond

// world holds protocols whose every frame the test carries by hand, in virtual time.
type world struct {
	testing.TB
	now   mesh.Time
	nodes []*member
}

type member struct {
	*protocol
	w         *world
	graph     *linkstate.Graph
	heard     map[mesh.NodeID]mesh.Time
	counter   wire.Counter
	delivered [][]byte
	drops     map[forwarder.Drop]int
}

func (m *member) Graph() *linkstate.Graph          { return m.graph }
func (m *member) ControlRate(mesh.Iface) mesh.Rate { return mesh.Rate6 }
func (m *member) LastHeard(id mesh.NodeID) (mesh.Time, bool) {
	t, ok := m.heard[id]
	return t, ok
}
func (m *member) Deliver(_ mesh.Time, p []byte)       { m.delivered = append(m.delivered, bytes.Clone(p)) }
func (m *member) Relaying([]byte)                     {}
func (m *member) InCard(mesh.Iface) int               { return 0 }
func (m *member) Dropped(cause forwarder.Drop, n int) { m.drops[cause] += n }
func (m *member) SelectorFailed(err error)            { m.w.Log(err) }

// both is a link with one delivery in each direction.
type both struct {
	a, b     linkstate.Index
	delivery float64
}

func graphOf(all ...both) *linkstate.Graph {
	var nodes []linkstate.Node
	var links []linkstate.Link
	for _, l := range all {
		for len(nodes) <= int(max(l.a, l.b)) {
			nodes = append(nodes, linkstate.Node{ID: mesh.NodeID(len(nodes) + 1), Boot: 7})
		}
		links = append(links,
			linkstate.Link{From: l.a, To: l.b, Rate: mesh.Rate6, Delivery: l.delivery},
			linkstate.Link{From: l.b, To: l.a, Rate: mesh.Rate6, Delivery: l.delivery})
	}
	return linkstate.NewGraph(nodes, links)
}

func newWorld(t testing.TB, f forwarder.Factory, links ...both) *world {
	w, g := &world{TB: t, now: mesh.Time(time.Hour)}, graphOf(links...)
	for i := range g.Len() {
		m := &member{w: w, graph: g, heard: map[mesh.NodeID]mesh.Time{}, drops: map[forwarder.Drop]int{}}
		m.protocol = f.New(&forwarder.Env{
			ID: mesh.NodeID(i + 1), Boot: 7, MTU: 1400, Rand: rand.New(rand.NewPCG(1, uint64(i))),
			Pool: ratecontrol.NewPool(4096), Links: m, Node: m,
		}).(*protocol)
		w.nodes = append(w.nodes, m)
	}
	w.pass(0)
	return w
}

// diamond has three relays, the first of which is best placed.
func diamond(t testing.TB, f forwarder.Factory) (w *world, source, r1, r2, r3, destination *member) {
	w = newWorld(t, f, both{0, 1, .5}, both{0, 2, .5}, both{0, 3, .5}, both{1, 2, 1}, both{1, 3, 1}, both{2, 3, 1},
		both{1, 4, 1}, both{2, 4, .98}, both{3, 4, .96})
	return w, w.nodes[0], w.nodes[1], w.nodes[2], w.nodes[3], w.nodes[4]
}

func line(t testing.TB, f forwarder.Factory) (w *world, source, relay, destination *member) {
	w = newWorld(t, f, both{0, 1, 1}, both{1, 2, 1})
	return w, w.nodes[0], w.nodes[1], w.nodes[2]
}

func (w *world) pass(d time.Duration) {
	w.now = w.now.Add(d)
	for _, m := range w.nodes {
		m.Advance(w.now)
	}
}

// send queues numbered packets.
func (m *member) send(to *member, transport ip.Protocol, size int, numbers ...byte) {
	for _, n := range numbers {
		p := m.env.Pool.Copy(bytes.Repeat([]byte{n}, size))
		p.Transport = uint8(transport)
		m.Send(m.w.now, to.env.ID, p)
	}
}

func (m *member) ping(to *member, numbers ...byte) { m.send(to, ip.ICMP, 84, numbers...) }

func upTo(n int) (numbers []byte) {
	for i := range n {
		numbers = append(numbers, byte(i))
	}
	return numbers
}

// got returns the numbers of the packets that reached the host.
func (m *member) got() (numbers []byte) {
	for _, p := range m.delivered {
		numbers = append(numbers, p[0])
	}
	return numbers
}

type frame struct {
	from     *member
	raw      [][]byte
	messages []message
	size     int
}

// pull returns the frame that the node would send now, or nil.
func (m *member) pull() *frame {
	var b wire.Builder
	b.Reset(0, m.counter, m.env.MTU+wire.Headroom)
	if m.Fill(m.w.now, &b); b.Empty() {
		return nil
	}
	m.Piggyback(m.w.now, &b)
	m.Sent(m.w.now, forwarder.SentFrame{Counter: m.counter})
	m.counter++
	f := &frame{from: m, size: b.Size()}
	for body := b.Body(); len(body) > 0; {
		var raw []byte
		var parsed message
		_, raw, body, _ = wire.NextMessage(body)
		if err := parsed.parse(raw); err != nil {
			m.w.Fatalf("own message %x: %v", raw, err)
		}
		f.raw, f.messages = append(f.raw, raw), append(f.messages, parsed)
	}
	return f
}

// next follows the node's deadlines to its next frame, which is nil if it has none
// within ten seconds.
func (m *member) next() (*frame, time.Duration) {
	start := m.w.now
	for {
		if f := m.pull(); f != nil {
			return f, m.w.now.Sub(start)
		}
		deadline := m.Deadline(m.w.now)
		if deadline > start.Add(10*time.Second) {
			return nil, 0
		}
		m.w.pass(deadline.Sub(m.w.now))
	}
}

func (m *member) nextFrame() *frame {
	m.w.Helper()
	f, _ := m.next()
	if f == nil {
		m.w.Fatalf("node %v sends nothing", m.env.ID)
	}
	return f
}

// nextData is next for frames with packets.
func (m *member) nextData() (*frame, time.Duration) {
	for start := m.w.now; ; {
		if f, _ := m.next(); f == nil || f.messages[0].has(hasData) {
			return f, m.w.now.Sub(start)
		}
	}
}

func (f *frame) to(hearers ...*member) *frame {
	f.from.w.Helper()
	for _, m := range hearers {
		m.heard[f.from.env.ID] = m.w.now
		for _, raw := range f.raw {
			if err := m.Receive(m.w.now, &forwarder.Heard{Sender: f.from.env.ID, Rate: mesh.Rate6, Size: f.size}, raw); err != nil {
				m.w.Fatal(err)
			}
		}
	}
	return f
}

// packets returns the sequence numbers in the frame's first message.
func (f *frame) packets() (all []seq) {
	m := &f.messages[0]
	for r := wire.NewReader(m.packets); r.Len() > 0; {
		s, _ := m.nextPacket(&r)
		all = append(all, s)
	}
	return all
}

func (f *frame) lists(members ...*member) bool {
	l := &f.messages[0].list
	return slices.EqualFunc(l.tags[:l.n], members, func(tag mesh.Tag, m *member) bool { return tag == m.tag })
}

func want[T comparable](t testing.TB, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Errorf("%s: got %v, want %v", what, got, wanted)
	}
}

func wantAll[T comparable](t testing.TB, what string, got []T, wanted ...T) {
	t.Helper()
	if !slices.Equal(got, wanted) {
		t.Errorf("%s: got %v, want %v", what, got, wanted)
	}
}
