package soar

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const ms = time.Millisecond

// world holds protocols whose every frame the test carries by hand, in virtual time.
type world struct {
	testing.TB
	*protocoltest.Clock
	nodes []*member
}

type member struct {
	*node
	fake *protocoltest.Node
	w    *world
}

// both is a link between two places in world.nodes.
type both struct {
	a, b     mesh.NodeID
	delivery float64
}

func linksOf(all []both) (links []protocoltest.Link) {
	for _, l := range all {
		links = append(links, protocoltest.Link{A: l.a + 1, B: l.b + 1, Delivery: l.delivery})
	}
	return links
}

func graphOf(all ...both) *linkstate.Graph { return protocoltest.Graph(linksOf(all)...) }

func (n *node) shared() *node { return n }

func newWorld(t testing.TB, f forwarder.Factory, links ...both) *world {
	m := protocoltest.NewMesh(f, linksOf(links)...)
	w := &world{TB: t, Clock: m.Clock}
	for _, fake := range m.Nodes {
		w.nodes = append(w.nodes, &member{fake.Protocol.(interface{ shared() *node }).shared(), fake, w})
	}
	return w
}

// flow returns the node's first.
func (m *member) flow() *flowState { return m.flows.All()[0] }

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
	w.Wait(d)
	for _, m := range w.nodes {
		m.fake.Protocol.Advance(w.Now)
	}
}

// send queues numbered packets.
func (m *member) send(to *member, transport ip.Protocol, size int, numbers ...byte) {
	for _, n := range numbers {
		p := m.env.Pool.Copy(bytes.Repeat([]byte{n}, size))
		p.Transport = uint8(transport)
		m.fake.Protocol.Send(m.w.Now, to.env.ID, p)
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
	for _, p := range m.fake.Delivered {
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
	f := &frame{from: m, raw: m.fake.PullFrame(), size: wire.Overhead}
	if f.raw == nil {
		return nil
	}
	for _, raw := range f.raw {
		var parsed message
		if err := parsed.parse(raw); err != nil {
			m.w.Fatalf("own message %x: %v", raw, err)
		}
		f.messages, f.size = append(f.messages, parsed), f.size+wire.MessageOverhead+len(raw)
	}
	return f
}

// next follows the node's deadlines to its next frame, which is nil if it has none
// within ten seconds.
func (m *member) next() (*frame, time.Duration) {
	start := m.w.Now
	for {
		if f := m.pull(); f != nil {
			return f, m.w.Now.Sub(start)
		}
		deadline := m.fake.Protocol.Deadline(m.w.Now)
		if deadline > start.Add(10*time.Second) {
			return nil, 0
		}
		m.w.pass(deadline.Sub(m.w.Now))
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
	for start := m.w.Now; ; {
		if f, _ := m.next(); f == nil || f.messages[0].has(hasData) {
			return f, m.w.Now.Sub(start)
		}
	}
}

func (f *frame) to(hearers ...*member) *frame {
	f.from.w.Helper()
	for _, m := range hearers {
		if err := m.fake.HearFrame(f.from.env.ID, f.raw...); err != nil {
			m.w.Fatal(err)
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
	return slices.EqualFunc(l.Tags(), members, func(tag mesh.Tag, m *member) bool { return tag == m.tag })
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
