package membership

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

var group4, group6 = netip.MustParseAddr("239.1.2.3"), netip.MustParseAddr("ff05::123")

// sealed returns a message, with its checksum, as its packet's header shows it.
func sealed(v6 bool, message []byte) *ip.Header {
	message = slices.Clone(message)
	sum := func(checksum func() uint16) {
		if len(message) >= 4 {
			message[2], message[3] = 0, 0
			binary.BigEndian.PutUint16(message[2:], checksum())
		}
	}
	if !v6 {
		sum(func() uint16 { return ip.Checksum(0, message) })
		return &ip.Header{Source: netip.MustParseAddr("10.0.0.1"), Protocol: igmp, Payload: message}
	}
	h := &ip.Header{Source: netip.MustParseAddr("fe80::2"), Destination: netip.MustParseAddr("ff02::16"), Protocol: hopByHop}
	sum(func() uint16 { return icmpv6Checksum(h.Source, h.Destination, message) })
	h.Payload = append([]byte{byte(ip.ICMPv6), 0, 5, 2, 0, 0, 1, 0}, message...)
	return h
}

func record(kind byte, group netip.Addr, sources byte) []byte {
	report := byte(igmpReportV3)
	if group.Is6() {
		report = mldReportV2
	}
	message := append([]byte{report, 0, 0, 0, 0, 0, 0, 1, kind, 0, 0, sources}, group.AsSlice()...)
	return append(message, make([]byte, int(sources)*group.BitLen()/8)...)
}

func old(kind byte, group netip.Addr) []byte {
	return append(append([]byte{kind}, make([]byte, map[bool]int{false: 3, true: 7}[group.Is6()])...), group.AsSlice()...)
}

func report(t *testing.T, table *Table, now mesh.Time, group netip.Addr, message []byte) {
	t.Helper()
	h := sealed(group.Is6(), message)
	if err := table.Report(now, h); err != nil || Classify(h) != Signalling {
		t.Fatalf("%x: %v, kind %d", message, err, Classify(h))
	}
}

func has(table *Table, group netip.Addr) bool {
	for _, m := range table.Joined() {
		if m.Group == group {
			return true
		}
	}
	return false
}

func TestEveryVersionJoinsAndLeaves(t *testing.T) {
	for _, c := range []struct {
		group       netip.Addr
		join, leave []byte
	}{
		{group4, old(igmpReportV1, group4), old(igmpLeave, group4)},
		{group4, old(igmpReportV2, group4), old(igmpLeave, group4)},
		{group4, record(toExclude, group4, 0), record(toInclude, group4, 0)},
		{group4, record(allowSources, group4, 2), record(toInclude, group4, 0)},
		{group6, old(mldReportV1, group6), old(mldDone, group6)},
		{group6, record(isExclude, group6, 1), record(toInclude, group6, 0)},
		{group6, record(isInclude, group6, 1), record(isInclude, group6, 0)},
	} {
		table := NewTable()
		if report(t, table, 0, c.group, c.join); !has(table, c.group) || !table.Changed() {
			t.Errorf("%x did not join", c.join)
		}
		if report(t, table, 1, c.group, c.join); table.Changed() {
			t.Errorf("%x joined twice", c.join)
		}
		if report(t, table, 2, c.group, c.leave); has(table, c.group) || !table.Changed() {
			t.Errorf("%x did not leave", c.leave)
		}
	}
}

func TestAGroupLastsAsLongAsTheHostAnswers(t *testing.T) {
	for _, c := range []struct {
		name    string
		blocks  bool
		answers int
		want    time.Duration
	}{
		{"silence", false, 0, Expiry},
		{"three answers", false, 3, 3*queryInterval + Expiry},
		{"the last source goes", true, 0, doubtTime},
		{"a source remains", true, 1, responseTime/10 + Expiry},
	} {
		table, now := NewTable(), mesh.Time(0)
		if report(t, table, now, group4, record(allowSources, group4, 2)); c.blocks {
			report(t, table, now, group4, record(blockSources, group4, 1))
		}
		for has(table, group4) {
			asked := false
			now = table.Deadline()
			if table.Advance(now, func([]byte) { asked = true }); asked && c.answers > 0 {
				c.answers--
				report(t, table, now, group4, record(isInclude, group4, 1))
			}
		}
		if now.Sub(0) != c.want {
			t.Errorf("%s: the group lasted %v, want %v", c.name, now, c.want)
		}
	}
}

func TestGroupsPastTheLimitWaitForAPlace(t *testing.T) {
	table := NewTable()
	table.Configure(0, []netip.Addr{group6, netip.MustParseAddr("224.0.0.251")})
	nth := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{239, 0, byte(i >> 8), byte(i)}) }
	for i := range 1000 {
		report(t, table, 0, group4, old(igmpReportV2, nth(i)))
	}
	next := nth(linkstate.MaxGroups - 1)
	if len(table.Joined()) != linkstate.MaxGroups || !has(table, group6) || table.Waiting()[0] != next || len(table.Waiting()) > maxLearnt {
		t.Fatalf("joined %v, with %d waiting", table.Joined(), len(table.Waiting()))
	}
	if report(t, table, 1, group4, old(igmpLeave, nth(0))); !has(table, next) {
		t.Error("a place came free, and nothing took it")
	}
	if report(t, table, 2, group6, old(mldDone, group6)); !has(table, group6) {
		t.Error("the host made the node leave a configured group")
	}
}

func TestMalformedReportsChangeNothing(t *testing.T) {
	var bad []*ip.Header
	for _, group := range []netip.Addr{group4, group6} {
		whole := record(toExclude, group, 1)
		for cut := 1; cut < len(whole); cut++ {
			bad = append(bad, sealed(group.Is6(), whole[:cut]))
		}
		flipped, overcounted := sealed(group.Is6(), whole), slices.Clone(whole)
		flipped.Payload[len(flipped.Payload)-1] ^= 1
		overcounted[7] = 2
		bad = append(bad, flipped, sealed(group.Is6(), overcounted))
	}
	bad = append(bad, sealed(false, old(igmpReportV2, netip.MustParseAddr("10.1.2.3"))), sealed(true, old(mldReportV1, netip.MustParseAddr("::ffff:239.1.2.3"))))
	for _, h := range bad {
		if table := NewTable(); !errors.Is(table.Report(0, h), ErrMalformed) || len(table.Joined()) > 0 {
			t.Errorf("%x was taken", h.Payload)
		}
	}
}

func TestQueriesDecode(t *testing.T) {
	v4 := gopacket.NewPacket(igmpGeneralQuery(), layers.LayerTypeIPv4, gopacket.Default)
	if q, _ := v4.Layer(layers.LayerTypeIGMP).(*layers.IGMP); q == nil || q.Type != layers.IGMPMembershipQuery || q.MaxResponseTime != responseTime {
		t.Error(v4)
	}
	v6 := gopacket.NewPacket(mldGeneralQuery(), layers.LayerTypeIPv6, gopacket.Default)
	if q, _ := v6.Layer(layers.LayerTypeMLDv2MulticastListenerQuery).(*layers.MLDv2MulticastListenerQueryMessage); q == nil || q.MaximumResponseCode != 1000 {
		t.Error(v6)
	}
	for _, query := range [][]byte{igmpGeneralQuery(), mldGeneralQuery()} {
		if h, err := ip.Parse(query); errors.Join(err, NewTable().Report(0, &h)) != nil {
			t.Errorf("%x is malformed", query)
		}
	}
}

func FuzzReport(f *testing.F) {
	for _, message := range [][]byte{record(toExclude, group4, 1), old(igmpReportV2, group4), record(toExclude, group6, 1), old(mldReportV1, group6), mldGeneralQuery()} {
		f.Add(message)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		headers := []*ip.Header{sealed(false, b), sealed(true, b)}
		if h, err := ip.Parse(b); err == nil {
			headers = append(headers, &h)
		}
		for _, h := range headers {
			table := NewTable()
			if Classify(h) == Signalling && table.Report(0, h) != nil && len(table.Joined()) > 0 {
				t.Error("a malformed report joined a group")
			}
			var a linkstate.Announcement
			for _, m := range table.Joined() {
				a.Groups = append(a.Groups, m.Group)
			}
			if err := a.Check(); err != nil {
				t.Error(err)
			}
		}
	})
}
