package prior

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/perpacket"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// The relay is two hops from the destination, by next or by other.
const (
	source mesh.NodeID = iota + 1
	relay
	peer
	next
	other
	destination
)

var paper = Rules{Prioritized: true, Retries: 2}

func start(id mesh.NodeID, rules Rules) *protocoltest.Node {
	g := protocoltest.GraphOf(destination, func(_, to mesh.NodeID) float64 {
		if to == destination {
			return 0.25
		}
		return 1
	})
	return protocoltest.New(g, id).Start(rules.Factory("test", 70))
}

func lastHop(from, to mesh.NodeID, toSource distance) []byte {
	return (&request{uint32(from), from, to, 1, toSource}).append(nil)
}

func startRelay(t *testing.T, rules Rules) *protocoltest.Node {
	n := start(relay, rules)
	hear(t, n, next, lastHop(destination, source, oneHop))
	return n
}

func packetAt(seq flow.Seq, hops distance, forwarder mesh.NodeID) []byte {
	d := data{
		Header:   perpacket.Header{Key: flow.Key{Flow: 2, Seq: seq}, Ends: flow.Ends{Source: source, Destination: destination, Boot: protocoltest.Boot}},
		hopsLeft: 9, toSource: (3 - hops) * oneHop, toDestination: hops * oneHop, forwarder: forwarder.Tag(),
	}
	return append(d.appendHeader(nil), 0, 3, 1, 2, 3)
}

func hear(t *testing.T, n *protocoltest.Node, sender mesh.NodeID, message []byte) {
	t.Helper()
	if err := n.Hear(sender, message); err != nil {
		t.Fatal(err)
	}
}

func describe(message []byte) string {
	var d data
	var a ack
	var q request
	switch r := wire.NewReader(message[1:]); {
	case message[0] == kindAck && a.parse(&r) == nil:
		return fmt.Sprint("ACK at ", a.within/oneHop)
	case message[0] == kindRequest && q.parse(&r) == nil:
		return fmt.Sprint("request for ", q.hopsLeft)
	case d.parse(&r) != nil:
		return "malformed"
	case len(d.payload) == 0:
		return "reply"
	}
	return "data" + map[mesh.Tag]string{next.Tag(): " to next", other.Tag(): " to other"}[d.forwarder]
}

// expect runs the node, and compares what it says with a transcript.
func expect(t *testing.T, n *protocoltest.Node, run time.Duration, want string) {
	t.Helper()
	var got []string
	for _, s := range n.Run(run) {
		got = append(got, describe(s.Message))
	}
	if got := strings.Join(got, ", "); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPaperSourceWidensItsSearchUntilAReply(t *testing.T) {
	n := start(source, paper)
	n.Protocol.Send(n.Now, destination, n.Env.Pool.Copy([]byte{1}))
	expect(t, n, 300*time.Millisecond, "request for 4, request for 8, request for 16")
	reply := data{Header: perpacket.Header{Ends: flow.Ends{Source: destination, Destination: source}}, hopsLeft: 1, toSource: oneHop, toDestination: oneHop}
	hear(t, n, next, reply.appendHeader(nil))
	expect(t, n, 0, "ACK at 0, data to next")
}

func TestFruitlessSearchEnds(t *testing.T) {
	n := start(source, paper)
	n.Protocol.Send(n.Now, destination, n.Env.Pool.Copy([]byte{1}))
	n.Run(6 * time.Second)
	if expect(t, n, time.Minute, ""); n.Drops[forwarder.DropNoRoute] != 1 {
		t.Errorf("drops %v", n.Drops)
	}
}

func TestPaperRequestIsPassedOnOnceAndAnsweredOnce(t *testing.T) {
	for id, want := range map[mesh.NodeID]string{relay: "request for 3", destination: "reply"} {
		n := start(id, Rules{})
		for _, sender := range []mesh.NodeID{source, peer} {
			hear(t, n, sender, (&request{1, source, destination, 4, 0}).append(nil))
			expect(t, n, 100*time.Millisecond, want)
			want = ""
		}
	}
}

func TestPaperOnlyThePrioritizedForwarderSkipsTheBackoff(t *testing.T) {
	n := startRelay(t, paper)
	hear(t, n, source, packetAt(0, 3, relay))
	expect(t, n, 0, "data to next")
	hear(t, n, source, packetAt(1, 3, peer))
	hear(t, n, next, packetAt(0, 1, destination))
	expect(t, n, time.Millisecond, "")
	expect(t, n, 2*time.Millisecond, "data to next")
}

func TestPaperBackoffEndsWhenAnotherForwards(t *testing.T) {
	for rules, want := range map[Rules]string{paper: "", {}: "", {AckOnCancel: true}: "ACK at 1"} {
		n := startRelay(t, rules)
		hear(t, n, source, packetAt(0, 3, next))
		hear(t, n, next, packetAt(0, 1, destination))
		expect(t, n, time.Second, want)
	}
}

func TestPaperUTXChangesTheForwarderAtThree(t *testing.T) {
	n := startRelay(t, paper)
	for seq, carrier := range []mesh.NodeID{other, other, next, other, other} {
		hear(t, n, source, packetAt(flow.Seq(seq), 3, relay))
		expect(t, n, 0, "data to next")
		// A second copy of one packet must not count.
		hear(t, n, carrier, packetAt(flow.Seq(seq), 1, destination))
		hear(t, n, other, packetAt(flow.Seq(seq), 1, destination))
	}
	hear(t, n, source, packetAt(5, 3, relay))
	expect(t, n, 0, "data to other")
}

func TestPaperUTXTowardTheSourceCountsFirstCopies(t *testing.T) {
	n := start(destination, paper)
	hear(t, n, next, lastHop(source, relay, 2*oneHop))
	for seq, want := range []mesh.NodeID{next, next, other} {
		hear(t, n, other, packetAt(flow.Seq(seq), 1, destination))
		hear(t, n, next, packetAt(flow.Seq(seq), 1, destination))
		if got := n.Protocol.(*protocol).distances.entries[source].forwarder.id; got != want {
			t.Errorf("after %d packets: %v", seq+1, got)
		}
	}
}

func TestPaperRetransmitsUpToTheLimit(t *testing.T) {
	n := startRelay(t, paper)
	hear(t, n, source, packetAt(0, 3, relay))
	if expect(t, n, time.Second, "data to next, data to next, data to next"); n.Drops[forwarder.DropRetries] != 1 {
		t.Errorf("drops %v", n.Drops)
	}
}

func TestPaperRepeatFromFartherGetsAnExplicitAck(t *testing.T) {
	n := startRelay(t, paper)
	hear(t, n, source, packetAt(0, 3, relay))
	expect(t, n, 0, "data to next")
	hear(t, n, next, (&ack{flow.Key{Flow: 2}, oneHop}).append(nil))
	hear(t, n, source, packetAt(0, 3, relay))
	if expect(t, n, time.Second, "ACK at 1"); n.Duplicates != 3 {
		t.Errorf("%d duplicate bytes", n.Duplicates)
	}
}

func TestWeakLinkCountsAsSeveralHopsOnlyIfWeighed(t *testing.T) {
	for weigh, want := range map[bool]distance{false: oneHop, true: 4 * oneHop} {
		n := start(relay, Rules{WeighLinks: weigh})
		hear(t, n, destination, lastHop(destination, source, 0))
		if got := n.Protocol.(*protocol).distances.to(destination); got != want {
			t.Errorf("weighed %v: %d half hops", weigh, got)
		}
	}
}

func TestFloodOfRequestsIsRefusedAndForgotten(t *testing.T) {
	n := start(relay, paper)
	p, refused := n.Protocol.(*protocol), 0
	for id := range mesh.NodeID(4 * maxEntries) {
		if errors.Is(n.Hear(peer, (&request{1, 100 + id, relay, 9, 0}).append(nil)), forwarder.ErrFull) {
			refused++
		}
	}
	if refused != 4*maxEntries-maxFloods {
		t.Errorf("%d refused", refused)
	}
	n.Run(time.Minute)
	if n.Run(time.Minute); len(p.floods)+len(p.partners)+len(p.distances.entries) > 0 {
		t.Errorf("left: %d floods, %d partners, %d entries", len(p.floods), len(p.partners), len(p.distances.entries))
	}
}

func TestBadMessagesAreRefused(t *testing.T) {
	bad := [][]byte{
		packetAt(0, 0, relay), append(packetAt(0, 3, relay), 0),
		lastHop(source, source, 0), lastHop(mesh.Broadcast, source, 0), (&request{1, source, next, 200, 0}).append(nil),
	}
	for _, whole := range [][]byte{packetAt(0, 3, relay)[:28], lastHop(source, next, 0), new(ack).append(nil)} {
		for size := range whole {
			bad = append(bad, whole[:size])
		}
	}
	n := startRelay(t, paper)
	for _, message := range bad {
		if err := n.Hear(source, message); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%x: %v", message, err)
		}
	}
	hear(t, n, source, []byte{99, 1, 2})
	expect(t, n, time.Second, "")
}

func FuzzReceive(f *testing.F) {
	f.Add(false, lastHop(destination, source, oneHop), packetAt(0, 3, relay), new(ack).append(nil))
	f.Add(true, lastHop(source, destination, oneHop), packetAt(0, 1, relay), packetAt(1, 1, relay))
	f.Fuzz(func(t *testing.T, atEnd bool, first, second, third []byte) {
		n := start(map[bool]mesh.NodeID{false: relay, true: destination}[atEnd], Rules{Prioritized: true, Retries: 11, WeighLinks: true})
		for _, message := range [][]byte{first, second, third} {
			_ = n.Hear(peer, message)
			n.Run(time.Millisecond)
		}
		if n.Run(10 * time.Second); n.Env.Pool.Lent() > 0 || n.Protocol.Deadline(n.Now) != mesh.Never {
			t.Error("the node has not come to rest")
		}
	})
}
