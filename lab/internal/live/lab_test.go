package live_test

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/world"
	"github.com/soarmesh/soarmesh/mesh"
)

// monitor is a raw socket on a node's interface.
type monitor struct {
	*testing.T
	conn *packet.Conn
}

func open(t *testing.T, n *live.Node, name string) monitor {
	m := monitor{T: t}
	labtest.Check(t, n.Do(func() error {
		iface, err := net.InterfaceByName(name)
		if err == nil {
			m.conn, err = packet.Listen(iface, packet.Raw, unix.ETH_P_ALL, nil)
		}
		return err
	}))
	t.Cleanup(func() { m.conn.Close() })
	return m
}

func testFrame(mark byte, size int) []byte {
	frame := bytes.Repeat([]byte{mark}, size)
	copy(frame, "\x08\x00\x00\x00\xff\xff\xff\xff\xff\xff\x02\x00\x00\x00\x00\x01")
	return frame
}

func (m monitor) send(rate mesh.Rate, frame []byte) {
	header := labtest.Must(radiotap.TransmitHeader(rate, 0))(m.T)
	labtest.Must(m.conn.WriteTo(append(header, frame...), &packet.Addr{HardwareAddr: make([]byte, 6)}))(m.T)
}

func (m monitor) read() radiotap.Packet {
	m.Helper()
	buffer := make([]byte, 4096)
	labtest.Check(m.T, m.conn.SetReadDeadline(time.Now().Add(time.Minute)))
	n, _, err := m.conn.ReadFrom(buffer)
	labtest.Check(m.T, err)
	return labtest.Must(radiotap.Parse(buffer[:n]))(m.T)
}

// checkRadios holds for TAPs and hwsim alike, on a perfect chain of two hops.
func checkRadios(t *testing.T, lab *live.Lab, rates ...mesh.Rate) {
	a, b := open(t, lab.Nodes[0], "wlan0"), open(t, lab.Nodes[1], "wlan0")
	far := open(t, lab.Nodes[2], "wlan0")
	exchange := func(from monitor, rate mesh.Rate, mark byte, receivers ...monitor) {
		t.Helper()
		frame, start := testFrame(mark, 1000), time.Now()
		from.send(rate, frame)
		if echo := from.read(); !echo.Echo || !bytes.Equal(echo.Frame, frame) {
			t.Fatalf("frame %d: got %+v, want its echo", mark, echo)
		}
		if took := time.Since(start); took < rate.Airtime(len(frame)) {
			t.Errorf("frame %d echoed after %s, before its airtime had passed", mark, took)
		}
		for _, r := range receivers {
			if p := r.read(); p.Echo || p.Rate != rate || p.Signal >= 0 || !bytes.Equal(p.Frame, frame) {
				t.Fatalf("frame %d at %s: heard frame %d at %s, %d dBm, echo %t", mark, rate, p.Frame[30], p.Rate, p.Signal, p.Echo)
			}
		}
	}
	for _, rate := range rates {
		exchange(a, rate, 1, b)
	}
	// A frame that wrongly arrived would be read in place of a later one.
	exchange(b, mesh.Rate6, 2, a, far)
	labtest.Check(t, lab.Silence("n0", true))
	exchange(a, mesh.Rate6, 3)
	exchange(b, mesh.Rate6, 4, far)
	labtest.Check(t, lab.Silence("n0", false))
	labtest.Check(t, lab.SetDelivery("n0", "n1", 0))
	labtest.Check(t, lab.SetDelivery("n0", "n2", 1))
	exchange(a, mesh.Rate6, 5, far)
	exchange(b, mesh.Rate6, 6, a, far)
}

// checkDrivers holds for TAPs and hwsim alike. It sends more frames than either the
// lab's card or hwsim holds, so it would stall if those with no echo stayed there.
func checkDrivers(t *testing.T, prepare func(*testing.T, *live.Lab) *live.Lab) {
	for _, name := range []string{"pci", "no-echo", "fixed-rate"} {
		t.Run(name, func(t *testing.T) {
			driver := labtest.Must(medium.DriverNamed(name))(t)
			lab := prepare(t, labtest.Start(t, "strong", live.Config{Bare: true, Medium: medium.Options{Driver: driver}}))
			a, b := open(t, lab.Nodes[0], "wlan0"), open(t, lab.Nodes[1], "wlan0")
			labtest.Check(t, a.conn.SetWriteDeadline(time.Now().Add(time.Minute)))
			frame, rate := testFrame(1, 1400), cmp.Or(driver.Rate, mesh.Rate12)
			soonest := 2*driver.Delay + rate.Airtime(len(frame)) + driver.HoldLast
			for range 210 {
				start := time.Now()
				a.send(mesh.Rate12, frame)
				// The link's mean is -67 dBm, and it fades by 2 dB.
				if p, took := b.read(), time.Since(start); p.Rate != rate || p.Signal < -77 || p.Signal > -57 || took < soonest {
					t.Fatalf("heard at %s and %d dBm after %s; want %s, after %s or more", p.Rate, p.Signal, took, rate, soonest)
				}
				if driver.Echo != medium.EchoNever && !a.read().Echo {
					t.Fatal("no echo")
				}
			}
			// An echo left over would be read in place of the answer.
			if b.send(mesh.Rate12, testFrame(2, 100)); a.read().Echo {
				t.Error("an echo too many")
			}
		})
	}
}

func TestNamespaces(t *testing.T) {
	dir := labtest.Run(t, world.Spec{Kind: world.Namespaces}, func(t *testing.T, dir string) {
		t.Run("radios", func(t *testing.T) {
			lab := labtest.Start(t, "chain:hops=2,skip=0", live.Config{Bare: true, Capture: filepath.Join(dir, "air.pcap")})
			checkRadios(t, lab, mesh.Rate1, mesh.Rate54, mesh.MCS(7))
		})
		t.Run("drivers on a site", func(t *testing.T) { checkDrivers(t, func(_ *testing.T, lab *live.Lab) *live.Lab { return lab }) })
		t.Run("cable and channels", func(t *testing.T) {
			lab := labtest.Start(t, "chain:hops=3,channels=2,cable=3", live.Config{Bare: true})
			for i, want := range []string{
				"--interface wlan0 --channel 1", "--interface wlan0 --channel 1 --interface wlan1 --channel 6",
				"--interface wlan0 --channel 6 --interface eth0", "--interface eth0",
			} {
				if got := strings.Join(lab.Nodes[i].DaemonCommand("--open"), " "); !strings.HasSuffix(got, "/64 "+want+" --open") {
					t.Errorf("node %d runs %s, want %s", i, got, want)
				}
			}
			near, far := open(t, lab.Nodes[2], "eth0"), open(t, lab.Nodes[3], "eth0")
			frame, buffer := testFrame(7, 100), make([]byte, 2000)
			labtest.Must(near.conn.WriteTo(frame, &packet.Addr{HardwareAddr: make([]byte, 6)}))(t)
			labtest.Check(t, far.conn.SetReadDeadline(time.Now().Add(time.Minute)))
			for n := 0; !bytes.Equal(buffer[:n], frame); { // The kernel sends its own too.
				var err error
				n, _, err = far.conn.ReadFrom(buffer)
				labtest.Check(t, err)
			}
		})
		t.Run("machines", func(t *testing.T) {
			lab := labtest.Start(t, "diamond", live.Config{Bare: true})
			labtest.Must(lab.Node("r1").Shell(t.Context(), "touch /run/mine"))(t)
			if out := labtest.Must(lab.Node("r2").Shell(t.Context(), "test ! -e /run/mine; uname -n"))(t); out != "r2\n" {
				t.Errorf("host name %q, want r2", out)
			}
			if _, err := lab.Source.Shell(t.Context(), "echo cause >&2; exit 3"); err == nil || !strings.Contains(err.Error(), "status 3: cause") {
				t.Errorf("got %v, want the status and the cause", err)
			}
			p := labtest.Must(lab.Source.Start("sleep", "1000"))(t)
			labtest.Check(t, lab.Close())
			select {
			case <-p.Done():
			default:
				t.Error("a process outlived its lab")
			}
		})
	})

	file := labtest.Must(os.Open(filepath.Join(dir, "air.pcap")))(t)
	defer file.Close()
	var marks []byte
	for capture := labtest.Must(pcapgo.NewReader(file))(t); ; {
		data, _, err := capture.ReadPacketData()
		if errors.Is(err, io.EOF) {
			break
		}
		labtest.Check(t, err)
		var header layers.RadioTap
		labtest.Check(t, header.DecodeFromBytes(data, gopacket.NilDecodeFeedback))
		marks = append(marks, data[header.Length+30])
	}
	if want := []byte{1, 1, 1, 2, 3, 4, 5, 6}; !bytes.Equal(marks, want) {
		t.Errorf("captured frames %v, want %v", marks, want)
	}
}
