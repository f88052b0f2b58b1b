package daemon

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/kinds"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func socketPair(t *testing.T) (a, b rawio.FD) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	nettest.Must(t, err)
	t.Cleanup(func() { _, _ = unix.Close(pair[0]), unix.Close(pair[1]) })
	return rawio.FD(pair[0]), rawio.FD(pair[1])
}

// cabledLoop returns the loop of node 10.77.0.<id>, and the host's end of its device.
func cabledLoop(t *testing.T, id byte, fd rawio.FD) (*loop, rawio.FD) {
	poller, err := rawio.NewPoller()
	nettest.Must(t, err)
	t.Cleanup(poller.Close)
	tun, host := socketPair(t)
	l := newLoop(poller, tun)
	l.node, err = node.New(poller.Now(), node.Config{
		ID: mesh.NodeID(id), Interfaces: []node.Interface{{Rates: []mesh.Rate{mesh.Wired}}},
		Addresses: []netip.Addr{netip.AddrFrom4([4]byte{10, 77, 0, id})},
	}, rand.New(rand.NewPCG(uint64(id), 0)), l)
	nettest.Must(t, err)
	link, _, err := kinds.Named("ethernet").Open(links.Request{BSSID: wire.MeshBSSID("")}, links.View{MTU: 1500})
	nettest.Must(t, err)
	p := links.NewPort(0, mesh.NodeID(id), link)
	l.ports = []*port{{Port: p, broken: newWakeup()}}
	nettest.Must(t, l.attach(poller.Now(), l.ports[0], links.Socket{FD: fd, MTU: 1500, Address: mesh.NodeID(id)}))
	return l, host
}

func TestATurnAllocatesNothingForAPacket(t *testing.T) {
	left, right := socketPair(t)
	a, source := cabledLoop(t, 1, left)
	b, sink := cabledLoop(t, 2, right)
	packet, buffer := make([]byte, 1400), make([]byte, 2048)
	copy(packet, []byte{0x45, 0, 1400 >> 8, 1400 & 0xff, 0, 0, 0, 0, 64, 17, 0, 0, 10, 77, 0, 1, 10, 77, 0, 2})
	arrived := func() bool {
		const everything = 1 | 1<<tunSource
		_, _ = a.turn(everything)
		_, _ = b.turn(everything)
		n, errno := sink.Read(buffer)
		return errno == 0 && n == len(packet)
	}
	end := time.Now().Add(patience)
	wait := func(done func() bool) {
		for ; !done(); time.Sleep(time.Millisecond) {
			if time.Now().After(end) {
				t.Fatal("no packet arrives")
			}
		}
	}
	wait(func() bool { return !arrived() && a.routes.Load() != nil && len(*a.routes.Load()) > 0 })
	// The mean is rounded down, which forgives link state's occasional work.
	if n := testing.AllocsPerRun(1000, func() { source.Write(packet); wait(arrived) }); n != 0 {
		t.Errorf("%v allocations a packet", n)
	}
}
