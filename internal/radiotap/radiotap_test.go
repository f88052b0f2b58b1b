package radiotap

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"pgregory.net/rapid"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// captured returns the packets of all the public captures.
func captured(t *testing.T) (packets [][]byte) {
	paths, _ := filepath.Glob("../../../shared/data/captures/*.pcap")
	if len(paths) == 0 {
		t.Skip("the public captures are absent")
	}
	for _, path := range paths {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		r, err := pcapgo.NewReader(bytes.NewReader(content))
		if err != nil {
			t.Fatal(err)
		}
		for packet, _, err := r.ReadPacketData(); err == nil; packet, _, err = r.ReadPacketData() {
			packets = append(packets, packet)
		}
	}
	return packets
}

func TestCapturesReadAsTsharkReadsThem(t *testing.T) {
	packets := captured(t)
	if _, err := exec.LookPath("tshark"); err != nil {
		t.Skip("tshark is not installed")
	}
	var pcap bytes.Buffer
	w := pcapgo.NewWriter(&pcap)
	_ = w.WriteFileHeader(1<<16, layers.LinkTypeIEEE80211Radio)
	for _, p := range packets {
		_ = w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(p), Length: len(p)}, p)
	}
	args := []string{"-r", "-", "-T", "fields", "-E", "separator=,", "-E", "occurrence=f"}
	for _, field := range []string{"length", "flags.fcs", "datarate", "mcs.index", "dbm_antsignal", "txflags", "mcs.bw"} {
		args = append(args, "-e", "radiotap."+field)
	}
	tshark := exec.Command("tshark", args...)
	tshark.Stdin = &pcap
	out, err := tshark.Output()
	lines := strings.Fields(string(out))
	if err != nil || len(lines) != len(packets) {
		t.Fatalf("tshark gave %d lines for %d packets: %v", len(lines), len(packets), err)
	}
	for i, line := range lines {
		f := strings.Split(line, ",")
		start, _ := strconv.Atoi(f[0])
		signal, _ := strconv.Atoi(f[4])
		want := Packet{Frame: packets[i][start:], Signal: wire.Signal(signal), Echo: f[5] != ""}
		if f[1] == "1" || f[1] == "True" {
			want.Frame = want.Frame[:len(want.Frame)-4]
		}
		if want.Rate, _ = mesh.ParseRate(f[2]); f[3] != "" {
			want.Rate, _ = mesh.ParseRate("mcs" + f[3] + map[string]string{"1": "/40"}[f[6]])
		}
		if got, err := Parse(packets[i]); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("packet %d: got %v, %v; tshark gives %s", i, got, err, line)
		}
	}
	t.Logf("%d packets agree", len(packets))
}

func TestCapturesReadAsGopacketReadsThem(t *testing.T) {
	compared := 0
	for i, packet := range captured(t) {
		got, err := Parse(packet)
		var theirs layers.RadioTap
		if theirs.DecodeFromBytes(bytes.Clone(packet), gopacket.NilDecodeFeedback) != nil {
			continue // It rejects valid vendor namespaces.
		}
		compared++
		v := theirs.RadioTapValues[0]
		rate := mesh.Rate(v.Rate)
		if v.MCS.Known.MCSIndex() {
			if rate = mesh.MCS(v.MCS.MCS); v.MCS.Known.Bandwidth() && v.MCS.Flags.Bandwidth() == 1 {
				rate = rate.Widened()
			}
		}
		if err != nil || got.Rate != rate || got.Signal != wire.Signal(v.DBMAntennaSignal) || !bytes.HasPrefix(packet[theirs.Length:], got.Frame) {
			t.Errorf("packet %d: got %v at %d dBm, %v; want %v at %d dBm", i, got.Rate, got.Signal, err, rate, v.DBMAntennaSignal)
		}
		for n := range int(theirs.Length) {
			if _, err := Parse(packet[:n]); err == nil {
				t.Errorf("packet %d cut to %d bytes was accepted", i, n)
			}
		}
	}
	if compared < 20 {
		t.Errorf("only %d packets were compared", compared)
	}
}

func TestAnyMixOfFieldsThatGopacketWrites(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const misplaced = 1<<4 | 1<<18 // gopacket does not align FHSS, or know XCHANNEL.
		present := layers.RadioTapPresent(rapid.Uint32Range(0, 1<<20-1).Draw(t, "present")&^misplaced) | layers.RadioTapPresentDBMAntennaSignal
		header := layers.RadioTap{Present: []layers.RadioTapPresent{present}, RadioTapValues: []layers.RadioTapNamespace{{
			Rate: 22, DBMAntennaSignal: -61, MCS: layers.RadioTapMCS{Known: layers.RadioTapMCSKnownMCSIndex, MCS: 12},
		}}}
		buffer := gopacket.NewSerializeBuffer()
		if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, &header, gopacket.Payload("frame")); err != nil {
			t.Fatal(err)
		}
		want := Packet{Frame: []byte("frame"), Signal: -61, Echo: present.TxFlags()}
		if present.MCS() {
			want.Rate = mesh.MCS(12)
		} else if present.Rate() {
			want.Rate = mesh.Rate11
		}
		if got, err := Parse(buffer.Bytes()); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
	})
}

func TestParse(t *testing.T) {
	for name, c := range map[string]struct {
		packet string
		want   *Packet
	}{
		"FCS cut off":         {"000009000200000010" + "aa01020304", &Packet{Frame: []byte{0xaa}}},
		"bad FCS":             {"000009000200000050" + "aa01020304", &Packet{Frame: []byte{0xaa}, BadFCS: true}},
		"MCS after XCHANNEL":  {"0000170002000c00" + "00000000" + "0000000000000000" + "020007" + "aa", &Packet{Frame: []byte{0xaa}, Rate: mesh.MCS(7)}},
		"40 MHz":              {"00000b0000000800" + "030107", &Packet{Rate: mesh.MCS(7).Widened()}},
		"half of 40 MHz":      {"00000b0000000800" + "030307", &Packet{Rate: mesh.MCS(7)}},
		"width not known":     {"00000b0000000800" + "020107", &Packet{Rate: mesh.MCS(7)}},
		"MCS index not known": {"00000b0000000800" + "000007", &Packet{}},
		"unknown legacy rate": {"000009000400000087", &Packet{}},
		"no room for the FCS": {"000009000200000010" + "aa", nil},
		"version 1":           {"0100080000000000", nil},
		"endless presence":    {"00000c000000008000000080", nil},
		"field past the end":  {"000009000100000000" + "00000000000000", nil},
	} {
		packet, _ := hex.DecodeString(c.packet)
		got, err := Parse(packet)
		if (err != nil) != (c.want == nil) || err == nil && fmt.Sprint(got) != fmt.Sprint(*c.want) {
			t.Errorf("%s: got %v, %v; want %v", name, got, err, c.want)
		}
	}
}

// The bytes are written out from radiotap's definition, so that they check gopacket.
func TestTransmitHeaders(t *testing.T) {
	const ht = "00000d0000800800" + "3800"
	for _, c := range []struct {
		rate    mesh.Rate
		options HT
		want    string
	}{
		{mesh.Rate6, 0, "00000c0004800000" + "0c00" + "3800"},
		{mesh.Rate54, STBC | LDPC, "00000c0004800000" + "6c00" + "3800"},
		{mesh.MCS(3), 0, ht + "070003"},
		{mesh.MCS(3), STBC, ht + "272003"},
		{mesh.MCS(3), LDPC, ht + "171003"},
		{mesh.MCS(3).Widened(), 0, ht + "070103"},
		{mesh.MCS(7).Widened(), STBC | LDPC, ht + "373107"},
		{mesh.MCS(8), STBC | LDPC, ht + "171008"},
	} {
		if got, err := TransmitHeader(c.rate, c.options); err != nil || hex.EncodeToString(got) != c.want {
			t.Errorf("rate %v, options %03b: got %x, %v; want %s", c.rate, c.options, got, err, c.want)
		}
	}
	if got := hex.EncodeToString(Bare()); got != "0000080000000000" {
		t.Errorf("the bare header is %s", got)
	}
}

func TestEveryRateHasAHeaderThatReadsBack(t *testing.T) {
	for rate := range mesh.Wired {
		header, err := TransmitHeader(rate, 0)
		if (err == nil) != rate.Valid() {
			t.Errorf("rate %d: %v", rate, err)
		}
		if p, errParse := Parse(header); err == nil && (errParse != nil || p.Rate != rate || len(header) > MaxTransmitHeader) {
			t.Errorf("rate %v: %x reads as %v, %v", rate, header, p.Rate, errParse)
		}
	}
}

func FuzzParse(f *testing.F) {
	seed, _ := TransmitHeader(mesh.MCS(3), 0)
	f.Add(append(seed, "frame"...))
	f.Add([]byte{0, 0, 17, 0, 0x26, 0, 0, 0x80, 0, 0, 0, 0, 0x10, 12, 0xc0, 0, 0, 1, 2, 3, 4, 5})
	f.Fuzz(func(t *testing.T, packet []byte) {
		if p, err := Parse(packet); err == nil && (len(p.Frame) > len(packet)-fixedSize || p.Rate != 0 && !p.Rate.Valid()) {
			t.Fatalf("got %v", p)
		}
	})
}
