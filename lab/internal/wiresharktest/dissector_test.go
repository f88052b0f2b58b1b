// Package wireshark_test checks the dissector against the node's own encoder.
package wiresharktest

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// tshark returns the fields of each frame, with a tab between two fields.
func tshark(t *testing.T, capture []byte, preference string, fields ...string) []string {
	t.Helper()
	if _, err := exec.LookPath("tshark"); err != nil {
		t.Skip("tshark is not on PATH")
	}
	args := []string{"-n", "-r", "-", "-X", "lua_script:../../../wireshark/soarmesh.lua", "-o", preference, "-T", "fields"}
	for _, f := range fields {
		args = append(args, "-e", f)
	}
	cmd := exec.CommandContext(t.Context(), "tshark", args...)
	var stderr strings.Builder
	// With no plugins, so that an installed copy does not clash.
	cmd.Env = append(os.Environ(), "HOME="+t.TempDir(), "WIRESHARK_PLUGIN_DIR="+t.TempDir())
	cmd.Stdin, cmd.Stderr = bytes.NewReader(capture), &stderr
	out, err := cmd.Output()
	if err != nil || strings.Contains(stderr.String(), "Lua") {
		t.Fatal(err, stderr.String())
	}
	return strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")
}

// traffic returns a small mesh, and a function that makes it send most kinds of message.
func traffic(tb testing.TB, keys []wire.Key) (s *sim.Sim, run func()) {
	diamond, err := topology.Load("diamond:relays=2,delivery=0.6")
	labtest.Check(tb, err)
	s, err = sim.New(sim.Config{Topology: diamond, Rates: []mesh.Rate{mesh.Rate6}, Configure: func(i sim.Index, cfg *node.Config) {
		cfg.Keys, cfg.Position = []wire.Key{keys[i%2], keys[1-i%2]}, &mesh.Position{X: 1.5, Y: -2}
		cfg.Prefixes, cfg.Groups = []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("fd0%d::/48", i))}, []netip.Addr{netip.MustParseAddr("239.1.2.3")}
	}})
	labtest.Check(tb, err)
	tb.Cleanup(s.Close)
	return s, func() {
		s.Run(2 * time.Second)
		for i, protocol := range node.Protocols() {
			labtest.Check(tb, s.Reconfigure(0, func(cfg *node.Config) { cfg.Protocol = protocol }))
			s.Send(0, sim.UDP(sim.Address(0), sim.Address(3), uint16(4000+i), make([]byte, 1000)))
			s.Run(300 * time.Millisecond)
		}
		labtest.Check(tb, s.Restart(1))
		s.Run(2 * time.Second)
	}
}

// onCable returns the Ethernet packet that carries the last piece of a frame.
func onCable(piece []byte, offset uint16) []byte {
	packet := binary.BigEndian.AppendUint16(make([]byte, 12), wire.EtherType)
	packet = binary.BigEndian.AppendUint16(append(packet, make([]byte, 8)...), offset)
	return append(binary.BigEndian.AppendUint16(packet, offset+uint16(len(piece))), piece...)
}

func cableCapture(t *testing.T, packets ...[]byte) []byte {
	var file bytes.Buffer
	pcap := pcapgo.NewWriter(&file)
	labtest.Check(t, pcap.WriteFileHeader(65535, layers.LinkTypeEthernet))
	for _, packet := range packets {
		labtest.Check(t, pcap.WritePacket(gopacket.CaptureInfo{CaptureLength: len(packet), Length: len(packet)}, packet))
	}
	return file.Bytes()
}

func sealed(t *testing.T, meshName string, keys []wire.Key, body []byte) []byte {
	return labtest.Must(wire.NewSealer(meshName, keys))(t).Seal(nil, wire.Header{Receiver: mesh.Broadcast, Sender: 0x020000000100, Iface: 1, Counter: 9}, body)
}

func TestDecodesWhatNodesSend(t *testing.T) {
	keyFile := filepath.Join(t.TempDir(), "key")
	labtest.Check(t, os.WriteFile(keyFile, []byte("# Both forms.\n"+config.NewKey()+"\n"+hex.EncodeToString(bytes.Repeat([]byte{7}, 32))+" # old\n"), 0o600))
	s, run := traffic(t, labtest.Must(config.ReadKeys(keyFile))(t))
	var file bytes.Buffer
	var want []string
	capture := s.Capture(&file)
	s.Tap(func(f *sim.Frame) {
		h, _, _ := wire.ParseHeader(f.Bytes)
		var types, sizes []string
		for body := labtest.Must(s.Body(f))(t); len(body) > 0; {
			kind, message, rest, err := wire.NextMessage(body)
			labtest.Check(t, err)
			types, sizes, body = append(types, fmt.Sprint(kind)), append(sizes, fmt.Sprint(len(message))), rest
		}
		want = append(want, fmt.Sprintf("%d\t%d\t0x%016x\t%d\t%s\t%s\t\t\t", h.Rate, h.Tally, uint64(h.Boot), h.Counter, strings.Join(types, ","), strings.Join(sizes, ",")))
	})
	run()
	labtest.Check(t, capture.Flush())

	details := [][2]string{
		{"soarmesh.field.name", "r1"}, {"soarmesh.field.x", "1.5"}, {"soarmesh.field.ipv4", "239.1.2.3"}, {"soarmesh.field.ipv6", "fd02::"},
		{"soarmesh.field.bits", "48"}, {"soarmesh.link.sender", topology.ID(0).String()}, {"soarmesh.to", topology.ID(1).String()},
		{"soarmesh.soar.destination", topology.ID(3).String()}, {"udp.dstport", "4000"}, {"udp.dstport", "4002"},
	}
	fields := []string{"soarmesh.rate", "soarmesh.tally", "soarmesh.boot", "soarmesh.counter", "soarmesh.type", "soarmesh.message_length", "_ws.malformed", "soarmesh.malformed"}
	for _, d := range details {
		fields = append(fields, d[0])
	}
	fields = append(slices.Compact(fields), "_ws.col.Info", "_ws.lua.error")
	got, seen := tshark(t, file.Bytes(), "soarmesh.key_file:"+keyFile, fields...), map[[2]string]bool{}
	if len(got) != len(want) {
		t.Fatalf("tshark read %d frames of %d", len(got), len(want))
	}
	for i, line := range got {
		if !strings.HasPrefix(line, want[i]) || !strings.HasSuffix(line, "\t") || strings.Contains(line, "type ") {
			t.Fatalf("frame %d is %q; want %q, a name for each type, and no error", i+1, line, want[i])
		}
		for column, values := range strings.Split(line, "\t") {
			for value := range strings.SplitSeq(values, ",") {
				seen[[2]string{fields[column], value}] = true
			}
		}
	}
	for _, d := range details {
		if !seen[d] {
			t.Errorf("no frame has %s = %s", d[0], d[1])
		}
	}
}

// The frames are a cable's, so this covers its header as well.
func TestOddFrames(t *testing.T) {
	var packets [][]byte
	var want []string
	add := func(frame []byte, offset uint16, info string) {
		packets, want = append(packets, onCable(frame, offset)), append(want, info)
	}
	seal := func(meshName string, body ...byte) []byte { return sealed(t, meshName, nil, body) }
	good := seal("hill", 7, 0, 2, 0, 0, 200, 0, 0)
	add(good, 0, "Frame 9: padding, type 200\t\t")
	add(seal("valley", 7, 0, 0), 0, "Frame 9: 3 sealed bytes\t\t")
	add(seal("hill", 64, 0, 1, 0x61), 0, "300\tFrame 9: ")
	add(good, 100, "Piece at 100")
	add(slices.Concat(good[:32], []byte{2}, good[33:]), 0, "Unknown version\t")
	for size := 33; size < len(good); size++ {
		add(good[:size], 0, "Malformed or cut short\t")
	}
	for _, kind := range []byte{1, 2, 3, 4, 5, 6, 8, 64} {
		for size := range byte(60) {
			for _, fill := range []byte{0, 1, 5, 0xff} {
				add(seal("hill", append([]byte{kind, 0, size}, bytes.Repeat([]byte{fill}, int(size))...)...), 0, "Frame 9: ")
			}
		}
	}
	got := tshark(t, cableCapture(t, packets...), "soarmesh.mesh:hill", "soarmesh.soar.wait", "_ws.col.Info", "_ws.expert.message", "_ws.lua.error")
	if len(got) != len(want) {
		t.Fatalf("tshark read %d frames of %d", len(got), len(want))
	}
	for i, line := range got {
		if !strings.Contains(line, want[i]) || !strings.HasSuffix(line, "\t") || strings.Contains(line, "Lua") {
			t.Fatalf("frame %d is %q; want %q and no error", i+1, line, want[i])
		}
	}
}

func TestReadsKeyFilesAsSoardDoes(t *testing.T) {
	text := "# The roof.\r" + config.NewKey() + " # new\r\"" + config.NewKey() + "\"\r"
	wide := []byte("\xff\xfe")
	for _, c := range []byte(strings.ReplaceAll(text, "\r", "\r\n")) {
		wide = append(wide, c, 0)
	}
	for name, content := range map[string][]byte{"CR": []byte("\ufeff" + text), "UTF-16": wide} {
		keyFile := filepath.Join(t.TempDir(), "key")
		labtest.Check(t, os.WriteFile(keyFile, content, 0o600))
		keys, padding := labtest.Must(config.ReadKeys(keyFile))(t), []byte{7, 0, 0}
		capture := cableCapture(t, onCable(sealed(t, "hill", keys, padding), 0), onCable(sealed(t, "hill", keys[1:], padding), 0))
		if got := tshark(t, capture, "soarmesh.key_file:"+keyFile, "soarmesh.type"); !slices.Equal(got, []string{"7", "7"}) {
			t.Errorf("%s: the messages' types are %q; want 7 under each key", name, got)
		}
	}
}
