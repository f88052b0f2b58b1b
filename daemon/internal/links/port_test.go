package links

import (
	"bytes"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/nettest"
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

type portUser struct{ *Port }

func (u portUser) Attach(s Socket) error { u.Port.Attach(s); return nil }

func openTAP(t *testing.T) (*os.File, *Device, *Port) {
	nettest.Enter(t)
	tap, err := nettest.RadiotapTAP("radio0", self)
	nettest.Must(t, err)
	t.Cleanup(func() { _ = tap.Close() })
	d, err := Inspect(config.Interface{Name: "radio0"}, bssid, 1560)
	nettest.Must(t, err)
	if d.Address != self || d.Kind != Radiotap {
		t.Fatalf("planned %+v", d.Plan)
	}
	p := NewPort(0, d.Kind, d.Address, bssid)
	nettest.Must(t, d.Keep(portUser{p}, false).Fault)
	return tap, d, p
}

func TestFilterPassesOnlyTheMeshAndItsEchoes(t *testing.T) {
	tap, d, p := openTAP(t)
	defer d.Close()
	own, other := sealed(self, 1, 1490), sealed(2, 1, 10)
	longHeader := append([]byte{0, 0, 0x2c, 1, 0, 0, 0, 0}, make([]byte, 292)...)
	flagged := func(flags byte) []byte { h := slices.Clone(receiveHeader); h[8] = flags; return h }
	if !p.Send(0, own, mesh.MCS(7)) || p.Status().SendErrors != 0 {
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
	batch, now := rawio.NewBatch(MaxPacket), mesh.Time(time.Millisecond)
	n, _ := batch.Read(p.fd)
	var heard []wire.Reception
	for i := range n {
		if frame, rx, ok := p.Accept(now, batch.Packet(i)); ok && bytes.Equal(frame, other) {
			heard = append(heard, rx)
		}
	}
	if want := []wire.Reception{{Rate: mesh.Rate12, Signal: -50}, {}}; n != 4 || !slices.Equal(heard, want) {
		t.Errorf("%d packets passed, and gave %v", n, heard)
	}
	if got, want := p.Status().FrameCounters, (control.FrameCounters{Sent: 1, Received: 2, Echoes: 1, BadFCS: 1}); got != want || !p.Release(now) {
		t.Errorf("got %+v, want %+v and the frame freed", got, want)
	}
}

func TestMovingAFrameAllocatesNothing(t *testing.T) {
	tap, d, p := openTAP(t)
	defer d.Close()
	own, batch, buffer := sealed(self, 1, 1400), rawio.NewBatch(MaxPacket), make([]byte, MaxPacket)
	echo, received := slices.Concat(echoHeader, own), slices.Concat(receiveHeader, sealed(2, 1, 1400))
	var now mesh.Time
	allocations := testing.AllocsPerRun(50, func() {
		p.Send(now, own, mesh.Rate6)
		_, _ = tap.Read(buffer)
		_, _ = tap.Write(echo)
		_, _ = tap.Write(received)
		now = now.Add(time.Second)
		n, _ := batch.Read(p.fd)
		for i := range n {
			p.Accept(now, batch.Packet(i))
		}
		p.Release(now)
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
		p.Send(0, sealed(self, 0, 100), mesh.Rate6)
		p.Release(p.Deadline())
	}
	start := mesh.Time(time.Second)
	p.SetActualRate(mesh.Rate54, mesh.Rate1)
	frame := sealed(self, 1, 1000)
	if p.Send(start, frame, mesh.Rate54); p.Deadline().Sub(start) != mesh.Rate1.Cost(len(frame)) {
		t.Errorf("the frame is freed at %v", p.Deadline())
	}
}
