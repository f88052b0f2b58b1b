package morp

import (
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/mesh"
)

// start returns one node of a chain.
func start(o Options, id, length mesh.NodeID) *protocoltest.Node {
	return protocoltest.New(protocoltest.Graph(protocoltest.Chain(length, 0.9)...), id).StartMulticast(Factory(o))
}

// said runs a node for a time, and returns its messages of one kind, less the repeats.
func said(t *testing.T, n *protocoltest.Node, k kind, d time.Duration) (all []message) {
	t.Helper()
	for range d / time.Millisecond {
		n.Wait(time.Millisecond)
		for _, b := range n.PullFrame() {
			var m message
			if err := m.parse(b); err != nil {
				t.Fatal(err)
			}
			if m.kind == k && m.flags&isRepeat == 0 {
				all = append(all, m)
			}
		}
	}
	return all
}

func hear(t *testing.T, n *protocoltest.Node, from mesh.NodeID, m message) {
	t.Helper()
	if err := n.Hear(from, m.append(nil)); err != nil {
		t.Fatal(err)
	}
}

// The thesis's section 7.2.6, with the candidate sets and ETX of its table 7.1.
func TestWorkedExample(t *testing.T) {
	const s, a, b, c, e, f, d1, d2, d3, d4 mesh.NodeID = 1, 2, 3, 4, 5, 6, 7, 8, 9, 10
	n := start(Options{}, s, 10)
	p := n.Multicast.(*protocol)
	p.routeIn(&p.whole, d1)
	row := func(to mesh.NodeID, small, large []mesh.NodeID, etx map[mesh.NodeID]float64) {
		set := func(ids []mesh.NodeID) (set []candidate) {
			for _, id := range ids {
				set = append(set, candidate{id, etx[id], 0.5})
			}
			return set
		}
		p.whole.routes[to] = &route{rates: p.whole.routes[d1].rates, cost: 5, small: set(small), large: set(large), tries: 3}
	}
	type ids = []mesh.NodeID
	row(d1, ids{b, c}, ids{a, b, c, e, f}, map[mesh.NodeID]float64{a: 4.3, b: 4.8})
	row(d2, ids{b, a}, ids{b, a, c, e, f}, map[mesh.NodeID]float64{a: 4.1, b: 3.8})
	row(d3, ids{d3, f}, ids{d3, c, e, f}, nil)
	row(d4, ids{d4, f}, ids{d4, f, d3, e}, nil)

	n.SendToGroup(1, d1, d2, d3, d4)
	data := said(t, n, kindData, time.Millisecond)[0]
	var want []mesh.Tag
	for _, id := range (ids{a, b, c, d3, d4, f}) {
		want = append(want, id.Tag())
	}
	if slices.Sort(want); !slices.Equal(slices.Sorted(slices.Values(data.listed)), want) {
		t.Errorf("the multicast candidate set is %v, want %v", data.listed, want)
	}
	for _, id := range (ids{a, b, d3}) {
		hear(t, n, id, message{kind: kindAck, key: data.key, number: data.number, to: s.Tag()})
	}
	bound := map[mesh.NodeID]ids{}
	for _, m := range said(t, n, kindForwarding, 3*time.Millisecond) {
		bound[m.forwarder] = nil
		for _, d := range m.bound {
			bound[m.forwarder] = append(bound[m.forwarder], d.id)
		}
	}
	if want := (map[mesh.NodeID]ids{a: {d1, d2}, d3: {d4}}); !maps.EqualFunc(bound, want, slices.Equal) {
		t.Errorf("the forwarding set is %v, want %v", bound, want)
	}
	if again := said(t, n, kindData, 20*time.Millisecond); len(again) > 0 {
		t.Error("the packet was sent again, although d3 is in the large set of d4")
	}

	cost, rises := removalCosts([][]candidate{p.whole.routes[d1].large[:2], p.whole.routes[d2].large[:2]}, ids{a, b})
	if cost < 8.099 || cost > 8.101 || cost+rises[1] < 8.399 || cost+rises[1] > 8.401 {
		t.Errorf("the cost is %v, and %v without b; want 8.1 and 8.4", cost, cost+rises[1])
	}
}

func TestSplitKeepsAForwarderThatSavesMuch(t *testing.T) {
	large := [][]candidate{{{id: 2, cost: 1}, {id: 3, cost: 9}}, {{id: 3, cost: 1}, {id: 2, cost: 9}}, {{id: 4, cost: 1}}}
	if got, want := split(large, []mesh.NodeID{2, 3}), []mesh.NodeID{2, 3, 0}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRetransmissionsAreLimited(t *testing.T) {
	n := start(Options{Retransmissions: 2}, 1, 3)
	n.SendToGroup(1, 3)
	if sent := len(said(t, n, kindData, time.Second)); sent != 3 || n.Multicast.Streams()[0].Dropped != 1 {
		t.Errorf("%d transmissions, and %+v; want 3, and a drop", sent, n.Multicast.Streams())
	}
}

func TestAForwardingPacketIsRepeatedUntilConfirmed(t *testing.T) {
	for _, refused := range []bool{false, true} {
		n := start(Options{}, 1, 3)
		n.SendToGroup(1, 3)
		data := said(t, n, kindData, time.Millisecond)[0]
		hear(t, n, 2, message{kind: kindAck, key: data.key, number: data.number, to: n.Env.ID.Tag()})
		repeats := said(t, n, kindForwarding, 5*time.Millisecond)
		if len(repeats) < 2 {
			t.Fatalf("%d Forwarding-Packets with no confirmation", len(repeats))
		}
		confirm := message{kind: kindConfirm, key: data.key, number: repeats[0].number, to: n.Env.ID.Tag()}
		if refused {
			confirm.flags = isRefusal
		}
		hear(t, n, 2, confirm)
		if again := len(said(t, n, kindData, time.Second)) > 0; again != refused {
			t.Errorf("refused: %v, but sent again: %v", refused, again)
		}
	}
}

func TestARepeatedForwardingPacketIsConfirmedAndNotObeyed(t *testing.T) {
	n, key := start(Options{}, 2, 3), flow.Key{Flow: 7}
	forwarding := message{kind: kindForwarding, key: key, forwarder: 2, bound: []binding{{id: 3, hops: 1}}}
	hear(t, n, 1, forwarding)
	if got := said(t, n, kindConfirm, time.Millisecond); len(got) != 1 || got[0].flags&isRefusal == 0 {
		t.Fatalf("with no packet, got %+v; want a refusal", got)
	}
	for range 2 {
		hear(t, n, 1, message{kind: kindData, key: key, source: 1, listed: []mesh.Tag{n.Env.ID.Tag()}, packet: protocoltest.Packet(9, 24)})
	}
	hear(t, n, 1, forwarding)
	said(t, n, kindData, 2*time.Millisecond)
	hear(t, n, 3, message{kind: kindAck, key: key, number: 1, to: n.Env.ID.Tag()})
	hear(t, n, 1, forwarding)
	if got := said(t, n, kindConfirm, time.Second); len(got) != 1 || got[0].flags != 0 {
		t.Errorf("got %+v, want a confirmation", got)
	}
	if s := n.Multicast.Streams()[0]; s.Sent != 1 || s.Retransmitted != 0 || len(n.Delivered) != 1 {
		t.Errorf("got %+v and delivered %v; want the packet sent once and delivered once", s, n.Delivered)
	}
}

func TestManyDestinationsTakeSeveralForwardingPackets(t *testing.T) {
	const length = 2*maxBound + 12
	n := start(Options{}, 1, length)
	var members []mesh.NodeID
	for id := mesh.NodeID(3); id <= length; id++ {
		members = append(members, id)
	}
	n.SendToGroup(1, members...)
	data := said(t, n, kindData, time.Millisecond)[0]
	hear(t, n, 2, message{kind: kindAck, key: data.key, number: data.number, to: n.Env.ID.Tag()})
	named := map[mesh.NodeID]bool{}
	for _, m := range said(t, n, kindForwarding, 5*time.Millisecond) {
		for _, d := range m.bound {
			named[d.id] = true
		}
	}
	if len(named) != len(members) {
		t.Errorf("%d of %d destinations were handed on", len(named), len(members))
	}
}

func TestMessagesSurviveTheAirAndRefuseTruncation(t *testing.T) {
	key := flow.Key{Flow: 1, Seq: 2}
	for _, want := range []message{
		{kind: kindData, key: key, number: 3, source: 4, listed: []mesh.Tag{5, 6}, packet: []byte{}},
		{kind: kindAck, key: key, number: 3, to: 4, flags: isRepeat},
		{kind: kindForwarding, key: key, number: 3, forwarder: 4, bound: []binding{{5, 6, true}, {7, 8, false}}, silent: []silence{{9, 10}}},
		{kind: kindConfirm, key: key, number: 3, to: 4, flags: isBusy},
	} {
		var got message
		b := want.append(nil)
		if err := got.parse(b); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
		size := map[kind]int{kindData: dataSize + 4, kindForwarding: forwardingSize + 2*bindingSize + silenceSize, kindAck: answerSize, kindConfirm: answerSize}[want.kind]
		if len(b) != size {
			t.Errorf("kind %d has %d bytes, and is reckoned at %d", want.kind, len(b), size)
		}
		for cut := range b {
			if got.parse(b[:cut]) == nil {
				t.Errorf("kind %d passed with %d of %d bytes", want.kind, cut, len(b))
			}
		}
	}
}
