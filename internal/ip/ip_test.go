package ip

import (
	"bytes"
	"net"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

func serialize(t testing.TB, all ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, all...); err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}

func v4(from, to string, protocol layers.IPProtocol) *layers.IPv4 {
	return &layers.IPv4{Version: 4, TTL: 64, TOS: 0xc0, Protocol: protocol, SrcIP: net.ParseIP(from), DstIP: net.ParseIP(to)}
}

func v6(from, to string, protocol layers.IPProtocol) *layers.IPv6 {
	return &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: protocol, SrcIP: net.ParseIP(from), DstIP: net.ParseIP(to)}
}

func TestErrorsEqualGopackets(t *testing.T) {
	payload := gopacket.Payload(bytes.Repeat([]byte{0xfe}, 1401))
	packet := serialize(t, v4("10.0.0.1", "10.0.0.2", layers.IPProtocolUDP), payload)
	want := serialize(t, v4("10.0.0.2", "10.0.0.1", layers.IPProtocolICMPv4),
		&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(3, 4), Seq: 1400}, gopacket.Payload(packet[:548]))
	if got := TooBig(nil, packet, 1400); !bytes.Equal(got, want) {
		t.Errorf("IPv4 starts %x, want %x", got[:28], want[:28])
	}

	packet = serialize(t, v6("fd00::1", "fd00::2", layers.IPProtocolUDP), payload)
	header, icmp := v6("fd00::2", "fd00::1", layers.IPProtocolICMPv6), &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(1, 3)}
	_ = icmp.SetNetworkLayerForChecksum(header)
	want = serialize(t, header, icmp, gopacket.Payload(append(make([]byte, 4), packet[:1232]...)))
	if got := Unreachable(nil, packet); !bytes.Equal(got, want) {
		t.Errorf("IPv6 starts %x, want %x", got[:48], want[:48])
	}
}

func TestNoErrorWhereTheStandardsForbidOne(t *testing.T) {
	fragment := v4("10.0.0.1", "10.0.0.2", layers.IPProtocolUDP)
	fragment.FragOffset = 100
	for name, packet := range map[string][]byte{
		"multicast":      serialize(t, v4("10.0.0.1", "224.0.0.251", layers.IPProtocolUDP)),
		"no source":      serialize(t, v6("::", "fd00::2", layers.IPProtocolUDP)),
		"later fragment": serialize(t, fragment),
		"IPv4 error":     Unreachable(nil, serialize(t, v4("10.0.0.1", "10.0.0.2", layers.IPProtocolUDP))),
		"IPv6 error":     Unreachable(nil, serialize(t, v6("fd00::1", "fd00::2", layers.IPProtocolUDP))),
	} {
		if _, err := Parse(packet); err != nil || len(Unreachable(nil, packet)) > 0 {
			t.Errorf("%s: answered, or %v", name, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(serialize(f, v4("10.0.0.1", "10.0.0.2", layers.IPProtocolTCP), gopacket.Payload("ports")))
	f.Add(serialize(f, v6("fd00::1", "fd00::2", layers.IPProtocolICMPv6), gopacket.Payload{128}))
	f.Fuzz(func(t *testing.T, packet []byte) {
		h, err := Parse(packet)
		h.Conversation()
		if Supersedes(packet, packet) {
			t.Error("a packet supersedes itself")
		}
		if answer := Unreachable(nil, packet); len(answer) > 0 {
			if back, backErr := Parse(answer); err != nil || backErr != nil || back.Destination != h.Source {
				t.Errorf("answer %x: %v, %v", answer, err, backErr)
			}
		}
	})
}

func TestOnlyABareACKIsSuperseded(t *testing.T) {
	segment := func(ack uint32, change func(*layers.TCP)) []byte {
		header := v4("10.0.0.1", "10.0.0.2", layers.IPProtocolTCP)
		tcp := &layers.TCP{SrcPort: 1, DstPort: 2, ACK: true, Ack: ack, Options: []layers.TCPOption{
			{OptionType: 1}, {OptionType: 1}, {OptionType: 8, OptionData: make([]byte, 8)},
		}}
		change(tcp)
		_ = tcp.SetNetworkLayerForChecksum(header)
		return serialize(t, header, tcp, gopacket.Payload(tcp.Payload))
	}
	bare := func(*layers.TCP) {}
	if !Supersedes(segment(5, bare), segment(1<<32-5, bare)) {
		t.Error("a later ACK does not supersede across the wrap")
	}
	if Supersedes(segment(5, bare), segment(5, bare)) || Supersedes(segment(4, bare), segment(5, bare)) {
		t.Error("a duplicate or an earlier ACK supersedes")
	}
	for name, change := range map[string]func(*layers.TCP){
		"SACK":  func(s *layers.TCP) { s.Options[2].OptionType = 5 },
		"ECE":   func(s *layers.TCP) { s.ECE = true },
		"FIN":   func(s *layers.TCP) { s.FIN = true },
		"data":  func(s *layers.TCP) { s.Payload = []byte("data") },
		"ports": func(s *layers.TCP) { s.SrcPort++ },
	} {
		if Supersedes(segment(9, bare), segment(5, change)) || Supersedes(segment(9, change), segment(5, bare)) {
			t.Errorf("%s is ignored", name)
		}
	}
}
