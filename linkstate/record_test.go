package linkstate

import (
	"errors"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// largest is an announcement at every limit.
func largest() Announcement {
	a := Announcement{Name: strings.Repeat("\x1b<\"", MaxName/3), Position: &mesh.Position{X: -1.25, Y: 1e6}}
	for i := range byte(MaxAddresses) {
		a.Addresses = append(a.Addresses, netip.AddrFrom16([16]byte{0xfd, i}))
	}
	for i := range byte(MaxPrefixes) {
		a.Prefixes = append(a.Prefixes, netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, i}), 48))
	}
	for i := range byte(MaxGroups) {
		a.Groups = append(a.Groups, netip.AddrFrom16([16]byte{0xff, 5, i}))
	}
	return a
}

func TestCheckNamesWhatIsWrong(t *testing.T) {
	if err := largest().Check(); err != nil {
		t.Fatal(err)
	}
	for want, spoil := range map[string]func(*Announcement){
		"64 bytes":       func(a *Announcement) { a.Name += "x" },
		"17 addresses":   func(a *Announcement) { a.Addresses = append(a.Addresses, a.Addresses[0]) },
		"33 prefixes":    func(a *Announcement) { a.Prefixes = append(a.Prefixes, a.Prefixes[0]) },
		"33 groups":      func(a *Announcement) { a.Groups = append(a.Groups, a.Groups[0]) },
		"not finite":     func(a *Announcement) { a.Position.Y = math.Inf(1) },
		"node's address": func(a *Announcement) { a.Addresses[0] = a.Groups[0] },
		"prefix 2":       func(a *Announcement) { a.Prefixes[1] = netip.Prefix{} },
		"not a group":    func(a *Announcement) { a.Groups[0] = netip.Addr{} },
	} {
		a := largest()
		spoil(&a)
		if err := a.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		n := newNet(t, 1, 1)
		if n.nodes[0].Announce(n.now, a); n.node(0, 0).Check() != nil || len(n.node(0, 0).Addresses) == 0 {
			t.Errorf("%s: the graph holds %+v", want, n.node(0, 0))
		}
	}
}

func TestUpdateBringsAnyOlderCopyUpToDate(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 100 {
		copies := []record{{heading: heading{key: keyOf(1, 0)}}}
		origin, relay := copies[0], copies[0]
		catchUp := func(from, to record) record {
			u, err := parseUpdate(from.appendUpdate(nil, to.seq, false))
			got, ok := to.patched(u.seq, u.changes, u.base == 0)
			if err != nil || !ok || got.revision != from.revision {
				t.Fatalf("from %v to %v gave %v, %v", to.revision, from.revision, got.revision, err)
			}
			return got
		}
		var values [20]byte
		for range 16 {
			for range 1 + rng.IntN(8) {
				values[rng.IntN(len(values))] = byte(rng.IntN(3))
			}
			var fields fieldList
			for i, v := range values {
				if v > 0 {
					fields = append(fields, newField(200, slices.Repeat([]byte{byte(i)}, 25), []byte{v})...)
				}
			}
			origin, _ = origin.patched(origin.seq+1, difference(origin.fields, fields), false)
			if rng.IntN(2) == 0 {
				relay = catchUp(origin, relay)
				for _, old := range copies {
					catchUp(relay, old)
				}
			}
			copies = append(copies, origin)
		}
	}
}

// say hands node 1 a fresh frame of node 0 that holds one message.
func (n *testNet) say(t wire.Type, message []byte) error {
	from := n.nodes[0]
	b := &from.builder
	b.Reset(0, from.counters[0], wire.MaxFrame)
	from.counters[0]++
	b.Rate = n.rates[0]
	b.Add(t, wire.UseLinkState, message)
	h := wire.Header{Receiver: mesh.Broadcast, Sender: from.self, Rate: b.Rate, Tally: from.Stamp(n.now, b), Boot: from.origin.boot, Counter: b.Counter}
	return n.play(1, testFrame{h, b.Rate, b.Body()})
}

func wholeUpdate(id mesh.NodeID, seq sequence, fields fieldList) []byte {
	r, _ := (&record{heading: heading{key: keyOf(id, 0)}}).patched(seq, fields, true)
	return r.appendUpdate(nil, 0, false)
}

func TestUnknownFieldsAndMessagesPassThrough(t *testing.T) {
	n := newNet(t, 1, 3).chain(1)
	n.run(warm)
	unknown := newField(200, []byte("key"), []byte("value"))
	n.nodes[0].origin.announcement = []field{unknown}
	n.nodes[0].originate(n.now)
	n.run(time.Second)
	if !slices.ContainsFunc(slices.Collect(n.nodes[2].db.byID[testID(0)].fields()), func(f field) bool { return slices.Equal(f, unknown) }) {
		t.Error("the field did not arrive intact")
	}
	if err := n.say(31, []byte("later")); err != nil {
		t.Error(err)
	}
}

func TestTruncatedUpdateChangesNothing(t *testing.T) {
	n := newNet(t, 1, 2).chain(1)
	n.run(time.Second)
	whole := wholeUpdate(testID(7), 300, fieldList(slices.Concat(newField(kindIdentity, nil, make([]byte, 9)), newField(kindName, nil, []byte("x")))))
	for size := range len(whole) {
		if err := n.say(typeUpdate, whole[:size]); !errors.Is(err, wire.ErrMalformed) || len(n.nodes[1].db.all) != 2 {
			t.Fatalf("%d of %d bytes: %v", size, len(whole), err)
		}
	}
	if err := n.say(typeUpdate, whole); err != nil || len(n.nodes[1].db.all) != 3 {
		t.Fatal(err)
	}
}

func TestInventedNodesStayBoundedAndMakeRoom(t *testing.T) {
	n := newNet(t, 1, 3)
	n.join(0, 1, 1)
	n.run(time.Second)
	for i := range 2 * MaxNodes {
		if err := n.say(typeUpdate, wholeUpdate(testID(10+i), 1, nil)); err != nil {
			t.Fatal(err)
		}
	}
	if s := n.nodes[1]; len(s.db.all) != MaxNodes || s.Graph().Len() != 2 {
		t.Errorf("%d advertisements, %d nodes in the graph", len(s.db.all), s.Graph().Len())
	}
	n.join(1, 2, 1)
	n.until(20*time.Second, "a real node gets in", n.connected)
}

// FuzzReceive feeds every parser through a trusted neighbour, and an untrusted one.
func FuzzReceive(f *testing.F) {
	seeds := newNet(f, 1, 12, mesh.Rate6, mesh.Rate12).chain(0.7)
	seeds.nodes[0].Announce(seeds.now, largest())
	var counts [typePadding + 1]int
	seeds.tap = func(_ int, frame testFrame) {
		if t, message, _, _ := wire.NextMessage(frame.body); counts[t] < 4 {
			counts[t]++
			f.Add(byte(t), message)
		}
	}
	seeds.run(warm)
	f.Fuzz(func(t *testing.T, messageType byte, message []byte) {
		n := newNet(t, 1, 2, mesh.Rate6, mesh.Rate12).chain(1)
		n.run(500 * time.Millisecond)
		_ = n.say(wire.Type(messageType), message)
		_ = n.play(1, testFrame{wire.Header{Sender: testID(5), Rate: mesh.Rate(messageType)}, 0, message})
		if fields := fieldList(message); fields.wellFormed() {
			// The fuzzer would never find the checksum.
			_ = n.say(typeUpdate, wholeUpdate(testID(0), math.MaxUint32-sequence(messageType), fields))
		}
		for range 2 {
			g := n.nodes[1].Graph()
			for i := range Index(g.Len()) {
				if err := g.Node(i).Check(); err != nil {
					t.Fatal(err)
				}
				for _, l := range g.Out(i) {
					if int(l.Iface) >= len(g.Node(i).Channels) || !l.Rate.Valid() || l.Delivery > 1 {
						t.Fatalf("link %+v", l)
					}
				}
			}
			n.nodes[1].Neighbors(n.now)
			n.run(300 * time.Millisecond)
		}
	})
}
