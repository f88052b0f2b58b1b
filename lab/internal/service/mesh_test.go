//go:build hwsim

package service

import (
	"fmt"
	"net/netip"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

var (
	server4 = netip.MustParseAddr("198.51.100.2")
	server6 = netip.MustParseAddr("2001:db8::2")
)

// mesh is laptop - leaf ~ relay ~ gateway - server, where ~ is a clean radio link.
// The gateway is the guest itself, with the unit just as it is installed. The
// leaf and the relay have copies of it, with a drop-in for their namespaces.
type mesh struct {
	laptop, server *live.Node
	// shelf is the lab's place for the gateway's radio, which then has no soard.
	shelf *live.Node
}

// thread names a node's namespaces to ip, iw and systemd.
func thread(n *live.Node) (id int) {
	_ = n.Do(func() error { id = unix.Gettid(); return nil })
	return id
}

func newMesh(t *testing.T) *mesh {
	nodes := []topology.Node{{Name: "leaf"}, {Name: "relay"}, {Name: "gateway"}, {Name: "laptop"}, {Name: "server"}}
	links := append(topology.Both(0, 1, 1), topology.Both(1, 2, 1)...)
	lab := labtest.Start(t, "", live.Config{Topology: labtest.Must(topology.New("service", nodes, links))(t), Bare: true})
	m, leaf := &mesh{lab.Node("laptop"), lab.Node("server"), lab.Node("gateway")}, lab.Node("leaf")
	m.plugGateway(t)
	const forward = "echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv6/conf/all/forwarding;"
	lan := func(v4, v6 string, host int) string {
		script := fmt.Sprintf("ip address add %s%d/24 dev lan; ip address add %s%[2]d/64 dev lan nodad; ip link set lan up;", v4, host, v6)
		if host == 1 {
			return script + forward
		}
		return script + fmt.Sprintf("ip route add default via %s1; ip route add default via %s1", v4, v6)
	}
	sh(t, "ip link add lan netns %d type veth peer name lan netns %d", thread(leaf), thread(m.laptop))
	sh(t, "ip link add lan type veth peer name lan netns %d; %s", thread(m.server), lan("198.51.100.", "2001:db8::", 1))
	labtest.Must(m.server.Shell(t.Context(), lan("198.51.100.", "2001:db8::", 2)))(t)
	labtest.Must(leaf.Shell(t.Context(), lan("192.168.5.", "fd05::", 1)))(t)
	labtest.Must(m.laptop.Shell(t.Context(), lan("192.168.5.", "fd05::", 2)))(t)

	// These are the steps of docs/first-mesh.md.
	sh(t, `soarctl keygen | install -m 640 -g soard /dev/stdin /etc/soard/key
		cp /usr/share/doc/soarmesh/examples/gateway.toml /etc/soard/soard.toml
		printf '[monitor]\nlisten = 9477\n' >> /etc/soard/soard.toml
		sed -i 's|, "192.168.5.0/24"||' /etc/soard/soard.toml`)
	for name, settings := range map[string]string{
		"leaf":  `s|^#addresses.*|addresses = ["10.77.0.2/24", "fd77::2/64"]|; s|^#prefixes.*|prefixes = ["192.168.5.0/24", "fd05::/64"]|`,
		"relay": "",
	} {
		sh(t, `mkdir /etc/soard-%s /etc/systemd/system/soard-%[1]s.service.d
			cp -p /etc/soard/key /etc/soard-%[1]s/
			sed 's|^#name.*|name = "%[1]s"|; %[2]s' /usr/share/soarmesh/soard.toml > /etc/soard-%[1]s/soard.toml
			cd /etc/systemd/system
			cp /usr/lib/systemd/system/soard.service soard-%[1]s.service
			printf '[Service]\nNetworkNamespacePath=/proc/%[3]d/task/%[4]d/ns/net\nBindReadOnlyPaths=/etc/soard-%[1]s:/etc/soard\n' > soard-%[1]s.service.d/node.conf`,
			name, settings, os.Getpid(), thread(lab.Node(name)))
	}
	sh(t, "systemctl daemon-reload; systemctl enable soard; systemctl start soard soard-relay soard-leaf")
	labtest.Check(t, m.laptop.Reach(t.Context(), server4, 20*time.Second))
	labtest.Check(t, m.laptop.Reach(t.Context(), server6, 20*time.Second))
	return m
}

const moveRadio = "iw phy $(cat /sys/class/net/wlan0/phy80211/name) set netns %d"

func (m *mesh) plugGateway(t *testing.T) {
	labtest.Must(m.shelf.Shell(t.Context(), fmt.Sprintf(moveRadio, 1)))(t)
}

func (m *mesh) unplugGateway(t *testing.T) { sh(t, moveRadio, thread(m.shelf)) }

const pingInterval = 100 * time.Millisecond

// pingDuring pings the server from the laptop, from before act until after it.
func (m *mesh) pingDuring(t *testing.T, after time.Duration, act func()) live.Pings {
	ping := labtest.Must(m.laptop.Start("ping", "-n", "-D", "-i", fmt.Sprint(pingInterval.Seconds()), server4.String()))(t)
	time.Sleep(5 * pingInterval)
	act()
	time.Sleep(after)
	ping.Signal(unix.SIGINT)
	<-ping.Done()
	pings, finished := live.ParsePings(ping.Output(), 1<<20)
	if !finished || len(pings.Replies) == 0 || pings.Duplicates > 0 {
		t.Fatal(ping.Output())
	}
	return pings
}

// checkRecovery times how long after act's moment the pings are unbroken again.
func (m *mesh) checkRecovery(t *testing.T, act func() time.Time) {
	const limit = 3 * time.Second
	var moment, resumed time.Time
	pings := m.pingDuring(t, limit+time.Second, func() { moment = act() })
	last := pings.Replies[0]
	for _, r := range pings.Replies {
		if r.At.Sub(last.At) > 3*pingInterval {
			resumed = r.At
		}
		last = r
	}
	if resumed.IsZero() || last.Sequence < pings.Sent-1 {
		t.Fatalf("traffic never stopped, or never came back: %+v", pings)
	}
	if t.Logf("traffic was back after %.2f s", resumed.Sub(moment).Seconds()); resumed.Sub(moment) > limit {
		t.Errorf("want at most %v", limit)
	}
}
