package radio

import (
	"bytes"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const self mesh.NodeID = 0x020000000100

var (
	bssid         = wire.MeshBSSID("test")
	echoHeader    = []byte{0, 0, 10, 0, 0, 0x80, 0, 0, 0, 0}
	receiveHeader = []byte{0, 0, 11, 0, 0x26, 0, 0, 0, 0, 24, 0xce} // No flags, 12 Mb/s, -50 dBm.
)

func sealedFor(meshName string, sender mesh.NodeID, counter wire.Counter, size int) []byte {
	sealer, _ := wire.NewSealer(meshName, nil)
	return sealer.Seal(nil, wire.Header{Receiver: mesh.Broadcast, Sender: sender, Rate: mesh.Rate6, Counter: counter}, make([]byte, size))
}

func sealed(sender mesh.NodeID, counter wire.Counter, size int) []byte {
	return sealedFor("test", sender, counter, size)
}

func at(rate mesh.Rate, frame []byte) node.Transmission {
	return node.Transmission{Frame: frame, Rate: rate, AirRate: rate}
}

type portUser struct{ *links.Port }

func (u portUser) Attach(s links.Socket) error { u.Socket = s; return nil }

func openTAP(t *testing.T) (*os.File, *links.Device, *links.Port) {
	nettest.Enter(t)
	tap, err := nettest.RadiotapTAP("radio0", self)
	nettest.Must(t, err)
	t.Cleanup(func() { _ = tap.Close() })
	kernel, err := links.Dial()
	nettest.Must(t, err)
	d, err := links.Inspect(links.Request{Interface: config.Interface{Name: "radio0"}, BSSID: bssid, MaxFrame: 1560, Kernel: kernel}, []links.Kind{Kind})
	nettest.Must(t, err)
	if d.Address != self {
		t.Fatalf("planned %+v", d.Plan)
	}
	p := links.NewPort(0, d.Address, d.Link)
	nettest.Must(t, d.Keep(portUser{p}, false).Fault)
	return tap, d, p
}

func TestFilterPassesOnlyTheMeshAndItsEchoes(t *testing.T) {
	tap, d, p := openTAP(t)
	defer d.Close()
	own, other := sealed(self, 1, wire.MaxFrame-wire.Overhead), sealed(2, 1, wire.MaxFrame-wire.Overhead)
	longHeader := append([]byte{0, 0, 0x2c, 1, 0, 0, 0, 0}, make([]byte, 292)...)
	flagged := func(flags byte) []byte { h := slices.Clone(receiveHeader); h[8] = flags; return h }
	if !p.Send(0, at(mesh.MCS(7), own)) || p.Status().SendErrors != 0 {
		t.Fatalf("a frame of the full size was refused: %v", p.Status().Refusal)
	}
	for _, packet := range [][]byte{
		slices.Concat(receiveHeader, sealedFor("another", 2, 1, 10)),
		slices.Concat(receiveHeader, other[:20]),
		slices.Concat(flagged(0x50), other, []byte("FCS!")),
		slices.Concat(echoHeader, own),
		slices.Concat(flagged(0x10), other, []byte("FCS!")),
		slices.Concat(longHeader, other),
	} {
		_, err := tap.Write(packet)
		nettest.Must(t, err)
	}
	batch, now := rawio.NewBatch(links.MaxPacket), mesh.Time(time.Millisecond)
	n, _ := batch.Read(p.Socket.FD)
	var heard []wire.Reception
	for i := range n {
		if frame, rx, ok := p.Accept(now, batch.Packet(i)); ok && bytes.Equal(frame, other) {
			heard = append(heard, rx)
		}
	}
	if want := []wire.Reception{{Rate: mesh.Rate12, Signal: -50}, {}}; n != 4 || !slices.Equal(heard, want) {
		t.Errorf("%d packets passed, and gave %v", n, heard)
	}
	if got, want := p.Status().FrameCounters, (control.FrameCounters{Sent: 1, Received: 2, Echoes: 1, BadFCS: 1}); got != want || !p.Card.Release(now) {
		t.Errorf("got %+v, want %+v and the frame freed", got, want)
	}
}

func TestMovingAFrameAllocatesNothing(t *testing.T) {
	tap, d, p := openTAP(t)
	defer d.Close()
	own, batch, buffer := sealed(self, 1, 1400), rawio.NewBatch(links.MaxPacket), make([]byte, links.MaxPacket)
	echo, received := slices.Concat(echoHeader, own), slices.Concat(receiveHeader, sealed(2, 1, 1400))
	var now mesh.Time
	allocations := testing.AllocsPerRun(50, func() {
		p.Send(now, at(mesh.Rate6, own))
		_, _ = tap.Read(buffer)
		_, _ = tap.Write(echo)
		_, _ = tap.Write(received)
		now = now.Add(time.Second)
		n, _ := batch.Read(p.Socket.FD)
		for i := range n {
			p.Accept(now, batch.Packet(i))
		}
		p.Card.Release(now)
	})
	if s := p.Status(); allocations != 0 || s.Received != 51 {
		t.Errorf("%v allocations a frame, with %+v", allocations, s)
	}
}

func TestTAPIsPutBackAsItWas(t *testing.T) {
	_, d, _ := openTAP(t)
	nettest.Must(t, d.Close())
	link, err := netlink.LinkByName("radio0")
	nettest.Must(t, err)
	if a := link.Attrs(); a.MTU != 1500 || a.RawFlags&unix.IFF_UP != 0 {
		t.Errorf("left with MTU %d and flags %v", a.MTU, a.Flags)
	}
}

func TestDriverThatIgnoresTheRateIsPacedByTheRealOne(t *testing.T) {
	_, d, p := openTAP(t)
	defer d.Close()
	for range 3 {
		// Their echoes never come, so the card is paced by airtime.
		p.Send(0, at(mesh.Rate6, sealed(self, 0, 100)))
		p.Card.Release(p.Card.Deadline())
	}
	start := mesh.Time(time.Second)
	frame := sealed(self, 1, 1000)
	if p.Send(start, node.Transmission{Frame: frame, Rate: mesh.Rate54, AirRate: mesh.Rate1}); p.Card.Deadline().Sub(start) != mesh.Rate1.Cost(len(frame)) {
		t.Errorf("the frame is freed at %v", p.Card.Deadline())
	}
}

func TestRatesOfABareRadiotapInterface(t *testing.T) {
	for want, rates := range map[config.Interface]string{
		{Channel: 36}:                   "6, mcs0, 9, 12, mcs1, 18, mcs2, 24, mcs3, 36, mcs4, 48, mcs5, 54, mcs6, mcs7",
		{Channel: 1}:                    "1, 2, 5.5, 6, mcs0, 9, 11, 12, mcs1, 18, mcs2, 24, mcs3, 36, mcs4, 48, mcs5, 54, mcs6, mcs7",
		{Rate: mesh.Rate2}:              "2",
		{Channel: 36, Rate: mesh.Rate2}: "",
	} {
		if _, p, err := open(links.Request{Interface: want}, links.View{}); control.Join(p.Rates, ", ") != rates || (err != nil) != (rates == "") {
			t.Errorf("%+v: got %v, %v", want, p.Rates, err)
		}
	}
}

func FuzzAccept(f *testing.F) {
	f.Add(slices.Concat(echoHeader, sealed(self, 1, 10)))
	f.Add(slices.Concat(receiveHeader, sealed(2, 1, 10)))
	p := links.NewPort(0, self, new(link))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if frame, _, _ := p.Accept(1, packet); len(frame) > len(packet) {
			t.Fatalf("a frame of %d bytes from a packet of %d", len(frame), len(packet))
		}
	})
}
