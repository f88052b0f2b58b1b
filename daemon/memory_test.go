package daemon

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

type noHost struct{}

func (noHost) Deliver([]byte) {}

// BenchmarkMemoryWith100Nodes puts soard at the corner of a 10×10 grid whose other
// nodes run in this process, and reports its peak resident size after it has
// planned a path to each. SOARD names a built soard; the test binary is larger.
func BenchmarkMemoryWith100Nodes(b *testing.B) {
	const side = 10
	m := newMachine(b, 1)
	keys, err := config.ReadKeys(m.path("key"))
	nettest.Must(b, err)
	var tap *os.File
	m.must(func() (err error) { tap, err = nettest.RadiotapTAP("radio0", m.id(0)); return err })
	defer tap.Close()
	nodes, start := make([]*node.Node, side*side), time.Now()
	for i := 1; i < len(nodes); i++ {
		nodes[i], err = node.New(0, node.Config{
			ID: mesh.NodeID(i), Name: fmt.Sprint("grid", i), Mesh: "soarmesh", Keys: keys,
			Interfaces: []node.Interface{{Rates: []mesh.Rate{mesh.Rate6}}}, Addresses: []netip.Addr{netip.AddrFrom4([4]byte{10, 78, 0, byte(i)})},
		}, rand.New(rand.NewPCG(uint64(i), 0)), noHost{})
		nettest.Must(b, err)
	}
	air := func(now mesh.Time, from int, frame []byte) {
		for _, to := range []int{from - 1, from + 1, from - side, from + side} {
			if to == 0 {
				_, _ = tap.Write(slices.Concat(radiotap.Bare(), frame))
			} else if to > 0 && to < len(nodes) && (to/side == from/side || to%side == from%side) {
				nodes[to].Receive(now, wire.Reception{}, frame)
			}
		}
	}
	m.program = os.Getenv("SOARD")
	m.start(oneRadio)
	buffer := make([]byte, 4096)
	for time.Since(start) < 20*time.Second {
		_ = tap.SetReadDeadline(time.Now().Add(5 * time.Millisecond))
		n, _ := tap.Read(buffer)
		now := mesh.Time(time.Since(start))
		if p, err := radiotap.Parse(buffer[:max(n, 0)]); err == nil {
			air(now, 0, p.Frame)
			_, _ = tap.Write(buffer[:n]) // Its header has TX flags, as an echo's does.
		}
		for i := 1; i < len(nodes); i++ {
			for tx, ok := nodes[i].Pull(now, 0); ok; tx, ok = nodes[i].Pull(now, 0) {
				air(now, i, tx.Frame)
				nodes[i].Sent(now, 0, false)
			}
		}
	}
	routes, err := m.soarctl("routes")
	if reached := strings.Count(routes, "10.78.0."); err != nil || reached != len(nodes)-1 {
		b.Fatalf("%d nodes are reachable: %v", reached, err)
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", m.process.Process.Pid))
	nettest.Must(b, err)
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kilobytes float64
	_, err = fmt.Sscan(peak, &kilobytes)
	nettest.Must(b, err)
	b.ReportMetric(kilobytes*1024/1e6, "MB-resident")
	b.ReportMetric(0, "ns/op")
}
