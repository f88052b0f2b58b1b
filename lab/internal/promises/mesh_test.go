package promises

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

// patience bounds every wait. Only a failure takes that long, so it can allow for any load.
const patience = 2 * time.Minute

var (
	protocols  = []string{"soar", "soar-paper", "srcr", "exor-slotted", "prior", "exor", "more"}
	multicasts = []string{"morp", "more"}
)

// TestMesh alternates released and new daemons along a chain of four, with automatic rates.
func TestMesh(t *testing.T) {
	versions(t)
	labtest.Run(t, world.Spec{Kind: world.Namespaces, Programs: []string{"ping", "ip"}}, func(t *testing.T, _ string) {
		eachRelease(t, func(t *testing.T, release, current version) {
			t.Run("every node must relay", func(t *testing.T) {
				m := startMesh(t, "chain:hops=3,delivery=0.9,skip=0", release, current)
				m.checkProtocols(t)
				t.Run("reports", func(t *testing.T) { m.checkReports(t, release, current) })
				t.Run("survey", func(t *testing.T) { m.checkSurvey(t, current) })
			})
			t.Run("relays must agree who forwards", func(t *testing.T) {
				startMesh(t, "chain:hops=3,skip=0.5", release, current).checkProtocols(t)
			})
		})
	})
}

// member is a node, and the version that it runs.
type member struct {
	*live.Node
	version version
	config  string
}

// mixedMesh begins with a released node and ends with a new one.
type mixedMesh []member

func startMesh(t *testing.T, topology string, release, current version) (m mixedMesh) {
	lab, dir := labtest.Start(t, topology, live.Config{Bare: true}), t.TempDir()
	write(t, filepath.Join(dir, "key"), release.run(t, "soarctl", "keygen"))
	for i, node := range lab.Nodes {
		n := member{node, []version{release, current}[i%2], filepath.Join(dir, node.Name+".toml")}
		n.configure(t, protocols[0], multicasts[0])
		daemon := labtest.Must(n.Start(n.version.program("soard"), "--config", n.config))(t)
		t.Cleanup(func() {
			if t.Failed() {
				t.Logf("soard of %s on %s:\n%s", n.version.name, n.Name, daemon.Output())
			}
		})
		m = append(m, n)
	}
	for _, n := range m[1:] {
		labtest.Check(t, m[0].Reach(t.Context(), n.IPv4, patience))
	}
	return m
}

func (n member) configure(t *testing.T, protocol, multicast string) {
	write(t, n.config, fmt.Sprintf(`key_file = "key"
name = %q
addresses = ["%s/24", "%s/64"]
protocol = %q
multicast = %q
monitor.listen = %d

[[interface]]
name = "wlan0"
channel = 1
rate = "auto"
`, n.Name, n.IPv4, n.IPv6, protocol, multicast, monitorPort))
}

func (m mixedMesh) use(t *testing.T, protocol, multicast string) {
	for _, n := range m {
		n.configure(t, protocol, multicast)
		n.ask(t, n.version, "reload")
	}
}

// ask runs one version's soarctl against the node's daemon.
func (n member) ask(t *testing.T, v version, args ...string) string {
	t.Helper()
	return labtest.Must(n.Run(t.Context(), slices.Concat([]string{v.program("soarctl"), "--json"}, args)...))(t)
}

// checkSurvey expects the cure, whichever end runs the release.
func (m mixedMesh) checkSurvey(t *testing.T, current version) {
	for near, want := range []string{"use the soarctl that came with it", "too old to answer a survey; upgrade it"} {
		script := fmt.Sprintf("! %s --json survey %s 2>&1", current.program("soarctl"), m[1-near].Name)
		if out := labtest.Must(m[near].Shell(t.Context(), script))(t); !strings.Contains(out, want) {
			t.Errorf("no %q in %q", want, out)
		}
	}
}

func (m mixedMesh) checkProtocols(t *testing.T) {
	// The default goes last, so that its flows are there to report.
	for _, protocol := range slices.Backward(protocols) {
		m.step(t, protocol, func(t *testing.T) {
			m.use(t, protocol, multicasts[0])
			m.checkUnicast(t)
		})
	}
	for i, multicast := range multicasts {
		m.step(t, "multicast "+multicast, func(t *testing.T) {
			m.use(t, protocols[0], multicast)
			m.checkGroup(t, m[0], netip.AddrFrom4([4]byte{239, 1, byte(i), 1}))
			m.checkGroup(t, m[3], netip.AddrFrom4([4]byte{239, 1, byte(i), 2}))
		})
	}
	m.step(t, "flood", func(t *testing.T) {
		m.checkGroup(t, m[0], netip.MustParseAddr("224.0.0.251"))
		m.checkGroup(t, m[3], netip.MustParseAddr("224.0.0.252"))
	})
}

// step runs a subtest, in which no node may find another's frame malformed.
func (m mixedMesh) step(t *testing.T, name string, test func(*testing.T)) {
	malformed := func(t *testing.T) (frames []int) {
		for _, n := range m {
			frames = append(frames, decode[status](t, n.ask(t, n.version, "status")).Counters.Dropped.Malformed)
		}
		return frames
	}
	t.Run(name, func(t *testing.T) {
		before := malformed(t)
		test(t)
		if after := malformed(t); !slices.Equal(before, after) {
			t.Errorf("the nodes' counts of malformed frames rose from %v to %v", before, after)
		}
	})
}

// checkUnicast pings each version from each, through the other, and sends TCP both ways.
func (m mixedMesh) checkUnicast(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for _, pair := range [][2]member{{m[0], m[2]}, {m[1], m[3]}, {m[0], m[3]}} {
		labtest.Check(t, pair[0].Reach(ctx, pair[1].IPv6, patience))
	}
	for _, pair := range [][2]member{{m[0], m[3]}, {m[3], m[0]}} {
		labtest.Must(live.Transfer{From: pair[0].Node, To: pair[1].Node, Size: 50_000}.Run(ctx))(t)
	}
}

// checkGroup sends until every other node has had some datagrams.
func (m mixedMesh) checkGroup(t *testing.T, sender member, group netip.Addr) {
	const datagrams = 10
	address := net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, 5000))
	labtest.Must(sender.Shell(t.Context(), "ip route add "+group.String()+" dev soar0"))(t)
	var out *net.UDPConn
	labtest.Check(t, sender.Do(func() (err error) { out, err = net.DialUDP("udp", nil, address); return err }))
	defer out.Close()
	payload := strings.Repeat(group.String(), 50)
	tick, done := time.Tick(20*time.Millisecond), make(chan error)
	receivers := slices.DeleteFunc(slices.Clone(m), func(n member) bool { return n == sender })
	for _, n := range receivers {
		conn := n.join(t, address)
		go func() { done <- n.receive(conn, payload, datagrams) }()
	}
	for waiting := len(receivers); waiting > 0; {
		select {
		case <-tick:
			_, _ = out.Write([]byte(payload)) // The receivers tell of a failure.
		case err := <-done:
			if waiting--; err != nil {
				t.Errorf("from %s: %v", sender.Name, err)
			}
		}
	}
}

func (n member) join(t *testing.T, group *net.UDPAddr) (conn *net.UDPConn) {
	labtest.Check(t, n.Do(func() error {
		device, err := net.InterfaceByName("soar0")
		if err == nil {
			conn, err = net.ListenMulticastUDP("udp", device, group)
		}
		return err
	}))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (n member) receive(conn *net.UDPConn, payload string, datagrams int) error {
	err := conn.SetReadDeadline(time.Now().Add(patience))
	for buffer := make([]byte, 2*len(payload)); datagrams > 0 && err == nil; {
		var size int
		if size, err = conn.Read(buffer); string(buffer[:size]) == payload {
			datagrams--
		}
	}
	if err != nil {
		return fmt.Errorf("%s still lacks %d datagrams: %w", n.Name, datagrams, err)
	}
	return nil
}
