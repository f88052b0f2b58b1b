package slotted

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/perpacket"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// The paper's figure 1: a line in which delivery falls with distance.
const (
	a mesh.NodeID = iota + 1
	b
	c
	d
)

var nonce = flow.Key{Flow: 2}

func start(id mesh.NodeID) *protocoltest.Node {
	g := protocoltest.GraphOf(d, func(from, to mesh.NodeID) float64 { return []float64{0, 0.9, 0.6, 0.25}[max(from, to)-min(from, to)] })
	return protocoltest.New(g, id).Start(Factory())
}

func fromA(change func(*data)) []byte {
	m := data{
		Header: perpacket.Header{Key: nonce, Ends: flow.Ends{Source: a, Destination: d, Boot: protocoltest.Boot}}, hopsLeft: 9, try: 1,
		slot: time.Millisecond, ackWait: time.Millisecond, candidates: hop.ListOf(d.Tag(), c.Tag(), b.Tag()),
		payload: perpacket.Payload{0, 3, 1, 2, 3},
	}
	if change != nil {
		change(&m)
	}
	return append(m.appendHeader(nil), m.payload...)
}

func ackOf(to, best mesh.NodeID) []byte {
	return (&ack{Key: nonce, to: to.Tag(), best: best.Tag(), try: 1}).append(nil)
}

func hear(t *testing.T, n *protocoltest.Node, sender mesh.NodeID, message []byte) {
	t.Helper()
	if err := n.Hear(sender, message); err != nil {
		t.Fatal(err)
	}
}

func letter(tag mesh.Tag) string {
	return string(rune('A' + slices.Index([]mesh.Tag{a.Tag(), b.Tag(), c.Tag(), d.Tag()}, tag)))
}

// expect runs the node, and compares what it says with a transcript.
func expect(t *testing.T, n *protocoltest.Node, run time.Duration, want string) {
	t.Helper()
	var got []string
	for _, s := range n.Run(run) {
		var k ack
		if r := wire.NewReader(s.Message); r.Uint8() == kindAck && k.parse(&r) == nil {
			got = append(got, fmt.Sprintf("%v ACK %s", s.After, letter(k.best)))
		} else {
			got = append(got, fmt.Sprintf("%v data", s.After))
		}
	}
	if got := strings.Join(got, ", "); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPaperCandidatesAckInTurnAndThenForward(t *testing.T) {
	for id, want := range map[mesh.NodeID]string{d: "0s ACK D", c: "1ms ACK C, 4ms data", b: "2ms ACK B, 4ms data"} {
		n := start(id)
		hear(t, n, a, fromA(nil))
		expect(t, n, 5*time.Millisecond, want)
	}
}

func TestPaperAckNamesTheBestReceiverKnown(t *testing.T) {
	n := start(b)
	hear(t, n, a, fromA(nil))
	hear(t, n, c, ackOf(a, c))
	expect(t, n, 50*time.Millisecond, "0s ACK C")
	// A missed both ACKs, and C misses the second try.
	hear(t, n, a, fromA(nil))
	expect(t, n, 50*time.Millisecond, "2ms ACK C")
}

func TestPaperLowerCandidateTellsOfAHigherOne(t *testing.T) {
	n := start(c)
	hear(t, n, a, fromA(nil))
	expect(t, n, 2*time.Millisecond, "1ms ACK C")
	hear(t, n, b, ackOf(a, d))
	expect(t, n, 50*time.Millisecond, "")
}

func TestPaperNonceIsForwardedOnce(t *testing.T) {
	n := start(c)
	hear(t, n, a, fromA(nil))
	expect(t, n, 5*time.Millisecond, "1ms ACK C, 4ms data")
	hear(t, n, d, ackOf(c, d))
	hear(t, n, b, fromA(nil))
	if expect(t, n, 50*time.Millisecond, "1ms ACK C"); n.Duplicates != 3 {
		t.Errorf("%d duplicate bytes", n.Duplicates)
	}
}

func TestCopyYieldsToANearerHolderOfAnotherList(t *testing.T) {
	n := start(b)
	alone := fromA(func(m *data) { m.candidates = hop.ListOf(b.Tag()) })
	hear(t, n, a, alone)
	hear(t, n, c, ackOf(d, c))
	expect(t, n, 50*time.Millisecond, "0s ACK B")
	hear(t, n, a, alone)
	expect(t, n, 50*time.Millisecond, "0s ACK B")
}

func TestPaperPacketGetsEightTries(t *testing.T) {
	n := start(c)
	n.Protocol.Send(n.Now, d, n.Env.Pool.Copy([]byte{1}))
	if said := n.Run(time.Second); len(said) != 8 || n.Drops[forwarder.DropRetries] != 1 || n.Env.Pool.Lent() > 0 {
		t.Errorf("%d tries, drops %v", len(said), n.Drops)
	}
}

func TestOthersKeepOutOfTheSlots(t *testing.T) {
	n := start(b)
	hear(t, n, a, fromA(func(m *data) { m.candidates = hop.ListOf(d.Tag(), c.Tag()) }))
	n.Protocol.Send(n.Now, a, n.Env.Pool.Copy([]byte{1}))
	expect(t, n, 3*time.Millisecond, "2ms data")
}

func TestCandidatesMustBeWorthASlot(t *testing.T) {
	for delivery, want := range map[float64]int{0.95: 1, 0.2: 5} {
		const source, destination = 1, 7
		g := protocoltest.GraphOf(destination, func(from, to mesh.NodeID) float64 {
			switch {
			case from+to == source+destination && min(from, to) == source:
				return 0
			case from == source:
				return delivery
			}
			return 1
		})
		if got := protocoltest.New(g, source).Start(Factory()).Protocol.(forwarder.Planner).Plan(destination).Candidates; len(got) != want {
			t.Errorf("%d of five relays at %v are listed, want %d", len(got), delivery, want)
		}
	}
}

func TestBadMessagesAreRefused(t *testing.T) {
	bad := map[string][]byte{
		"a repeated candidate": fromA(func(m *data) { m.candidates.Tags()[0] = c.Tag() }),
		"no candidate":         fromA(func(m *data) { m.candidates = hop.List{} }),
		"no hops left":         fromA(func(m *data) { m.hopsLeft = 0 }),
		"one node at each end": fromA(func(m *data) { m.Source = d }),
		"a long slot":          fromA(func(m *data) { m.slot = time.Second }),
		"long ackWait":         fromA(func(m *data) { m.ackWait = time.Second }),
		"an empty packet":      fromA(func(m *data) { m.payload = perpacket.Payload{0, 0} }),
		"a long reservation":   (&ack{left: time.Second}).append(nil),
	}
	for _, whole := range [][]byte{fromA(nil), ackOf(a, c)} {
		for size := range whole {
			bad[fmt.Sprint(size, " bytes of ", len(whole))] = whole[:size]
		}
	}
	n := start(c)
	for name, message := range bad {
		if err := n.Hear(a, message); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
	hear(t, n, a, []byte{99, 1, 2})
	expect(t, n, time.Second, "")
}

func FuzzReceive(f *testing.F) {
	f.Add(uint8(0), fromA(nil), ackOf(a, d))
	f.Add(uint8(2), fromA(nil), fromA(nil))
	f.Fuzz(func(t *testing.T, at uint8, first, second []byte) {
		n := start(b + mesh.NodeID(at%3))
		for _, message := range [][]byte{first, second} {
			_ = n.Hear(a, message)
			n.Run(time.Millisecond)
		}
		if n.Run(5 * time.Second); n.Env.Pool.Lent() > 0 || n.Protocol.Deadline(n.Now) != mesh.Never {
			t.Error("the node has not come to rest")
		}
	})
}
