package daemon

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/vishvananda/netlink"

	"github.com/soarmesh/soarmesh/daemon/internal/host"
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire/layer"
)

func TestPacketsCrossARelayAndTheToolsShowIt(t *testing.T) {
	m, _ := chain(t, 3, faults{})
	m[0].reach("10.77.0.3", "fd77::3")
	for _, nobody := range []string{"10.77.0.99:7", "[fd77::99]:7"} {
		err := m[0].Do(func() error { _, err := net.DialTimeout("tcp", nobody, patience); return err })
		if !errors.Is(err, syscall.EHOSTUNREACH) {
			t.Errorf("an address that no node has gave %v", err)
		}
	}
	m[0].await("neighbors", "n2")
	m[0].await("routes", "n1 > n2 > n3")
	m[0].await("flows", "n3")
	m[0].await("trace 10.77.0.9", `no node is known as "10.77.0.9"`)

	var trace control.Trace
	out, err := m[0].soarctl("trace n3 --count 3 --json")
	if err := errors.Join(err, json.Unmarshal([]byte(out), &trace)); err != nil || len(trace.Relays) != 1 || trace.Relays[0].Name != "n2" || trace.Relays[0].Share != 1 {
		t.Errorf("trace: %v\n%s", err, out)
	}

	out, _ = m[0].soarctl("topology")
	var read control.Topology
	if err := json.Unmarshal([]byte(out), &read); err != nil || len(read.Nodes) != 3 {
		t.Errorf("topology: %v\n%s", err, out)
	}

	a := m[1].status().Airtime
	if sum := a.Data + a.Retransmissions + a.Acks + a.Probes + a.LinkState + a.Headers + a.Duplicates + a.Others + a.Idle; a.Data == 0 || a.Probes == 0 || a.Others == 0 || sum < 0.999 || sum > 1.001 {
		t.Errorf("the relay's account is %+v", a)
	}
	for _, command := range []string{"status", "doctor", "trace fd77::3 -c 1"} {
		if out, err := m[0].soarctl(command); err != nil {
			t.Errorf("%s: %v\n%s", command, err, out)
		}
	}

	m[0].stop()
	m[0].wantUntouched()
	if _, err := os.Stat(m[0].path("sock")); err == nil {
		t.Error("the socket is left behind")
	}
	m[0].start(oneRadio)
	m[0].reach("10.77.0.3")
}

func TestCaptureIsWellFormed(t *testing.T) {
	m, _ := chain(t, 2, faults{})
	out, err := m[0].soarctl("capture --count 8")
	nettest.Must(t, err)
	reader, err := pcapgo.NewReader(strings.NewReader(out))
	nettest.Must(t, err)
	frames := 0
	for packet := range gopacket.NewPacketSource(reader, reader.LinkType()).Packets() {
		if frames++; packet.Layer(layer.Type) == nil {
			t.Errorf("no mesh layer in %v", packet)
		}
	}
	if frames != 8 {
		t.Errorf("got %d frames", frames)
	}
	if _, err := exec.LookPath("tshark"); err != nil {
		t.Skip("tshark is not installed")
	}
	tshark := exec.Command("tshark", "-r", "-", "-Y", "llc.type == 0x88b5 && !_ws.malformed && !_ws.expert")
	tshark.Stdin = strings.NewReader(out)
	if lines, err := tshark.Output(); err != nil || strings.Count(string(lines), "\n") != 8 {
		t.Errorf("tshark passed only these: %v\n%s", err, lines)
	}
}

func TestWithNoAddressANodeTakesItsULA(t *testing.T) {
	m, _ := chain(t, 2, faults{})
	for _, machine := range m {
		machine.configure("addresses = []")
		machine.reload()
	}
	m[0].reach(node.ULA("soarmesh", m[1].id(0)).Addr().String())
}

func TestAFailedStartGivesOneMessageAndLeavesNoTrace(t *testing.T) {
	t.Parallel()
	m := newMachine(t, 1)
	m.addRadio()
	fails := func(args, want string) {
		t.Helper()
		m.launch(args)
		if err := m.process.Wait(); err == nil || contains(m.log(), want) != nil || strings.Count(m.log(), "\n") != 1 {
			t.Errorf("%s: %v, with %q", args, err, m.log())
		}
		m.wantUntouched()
	}
	fails(oneRadio+" --interface wlan9", "interface wlan9: no such interface; use one of radio0")
	fails("--interface radio0 --channel 36 --rate 11", "it has no rate 11 on channel 36; use auto or one of 6, 9,")
	fails(oneRadio+" --socket "+m.path("key"), "something else has that path")
	m.must(func() error { return os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0) })
	fails(oneRadio, "IPv6 is turned off")
}

func TestRotatingTheKeyLosesNoPacket(t *testing.T) {
	m, _ := chain(t, 2, faults{})
	m[0].reach("10.77.0.2")
	next := config.NewKey()
	for _, keys := range []string{meshKey + "\n" + next, next + "\n" + meshKey, next} {
		for _, machine := range m {
			machine.write("key", keys)
			machine.reload()
			nettest.Must(t, m[0].ping("10.77.0.2", 100, patience))
		}
	}
	m[1].write("key", meshKey)
	nettest.Must(t, m[1].process.Process.Signal(syscall.SIGHUP))
	m[0].await("doctor", "it uses a key that this node lacks")
	if log := m[0].log() + m[1].log(); strings.Contains(log, next[:12]) || strings.Contains(log, meshKey[:12]) {
		t.Error("a key reached the log")
	}
}

func TestABadFileLeavesTheRunningConfigurationInForce(t *testing.T) {
	m, _ := chain(t, 2, faults{})
	for extra, want := range map[string]string{
		"addresses = ['10.77.0.9/24']\nprotocol = 'olsr'": "soard.toml:5: protocol",
		"addresses = ['10.77.0.9/24']\nmtu = 1500":        "a reload cannot change mtu",
	} {
		m[0].configure(extra)
		m[0].await("reload", want)
		m[0].await("status", "the last reload was refused")
		m[1].reach("10.77.0.1")
	}
	m[0].configure("protocol = 'srcr'")
	m[0].reload()
	if s := m[0].status(); s.Protocol != "srcr" || s.ReloadError != "" {
		t.Errorf("got %+v", s)
	}
	m[0].reach("10.77.0.2")
}

func (m *machine) awaitRoutes(table int, want string) {
	m.t.Helper()
	eventually(m.t, func() error {
		return m.Do(func() error {
			routes, err := netlink.RouteListFiltered(netlink.FAMILY_V4, &netlink.Route{Table: table, Protocol: host.RouteProtocol}, netlink.RT_FILTER_TABLE|netlink.RT_FILTER_PROTOCOL)
			var got []string
			for _, r := range routes {
				got = append(got, fmt.Sprint(r.Dst, " ", r.Priority))
			}
			return errors.Join(err, contains(fmt.Sprint(got), "["+want+"]"))
		})
	})
}

func TestPrefixesBehindAGateway(t *testing.T) {
	m, _ := chain(t, 2, faults{})
	m[1].configure("prefixes = ['0.0.0.0/0', '10.5.0.0/16']")
	m[1].reload()
	m[0].awaitRoutes(254, "0.0.0.0/0 2048 10.5.0.0/16 2048")

	// A host on the gateway's LAN, reached by the default route.
	behind := newMachine(t, 9)
	cable(t, m[1], behind)
	for machine, address := range map[*machine]string{m[1]: "10.6.0.1/24", behind: "10.6.0.9/24"} {
		parsed, _ := netlink.ParseAddr(address)
		machine.must(func() error {
			return errors.Join(netlink.AddrAdd(named("eth0"), parsed), netlink.LinkSetUp(named("eth0")))
		})
	}
	behind.must(func() error { return netlink.RouteAdd(&netlink.Route{Gw: net.IPv4(10, 6, 0, 1)}) })
	m[1].must(func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0) })
	m[0].reach("10.6.0.9")

	// A route that someone deletes comes back.
	_, prefix, _ := net.ParseCIDR("10.5.0.0/16")
	m[0].must(func() error { return netlink.RouteDel(&netlink.Route{Dst: prefix, Scope: netlink.SCOPE_LINK}) })
	m[0].awaitRoutes(254, "0.0.0.0/0 2048 10.5.0.0/16 2048")

	m[0].configure("[routes]\ntable = 100\nmetric = 5\ndeny = ['default', '10.77.0.0/24']")
	m[0].reload()
	m[0].awaitRoutes(100, "10.5.0.0/16 5")
	m[0].awaitRoutes(254, "")

	m[1].configure("addresses = ['10.77.0.1/24']")
	m[1].reload()
	m[0].await("doctor", "10.77.0.1: the address is claimed by n1")
	m[0].awaitRoutes(100, "")
}

func cable(t *testing.T, a, b *machine) {
	t.Helper()
	a.must(func() error {
		attrs := netlink.NewLinkAttrs()
		attrs.Name = "eth0"
		return netlink.LinkAdd(&netlink.Veth{LinkAttrs: attrs, PeerName: "eth0", PeerNamespace: netlink.NsPid(b.Thread)})
	})
}

func TestRadioCableAndRadioAndTheLossOfOne(t *testing.T) {
	t.Parallel()
	a, b, c, d := newMachine(t, 1), newMachine(t, 2), newMachine(t, 3), newMachine(t, 4)
	first := b.addRadio()
	join(a.addRadio(), first)
	cable(t, b, c)
	c.addRadio()
	join(c.addRadio(), d.addRadio())
	// Frames of this MTU are longer than the cable's.
	a.start("--mtu 1500 --interface radio0 --channel 1")
	b.start("--mtu 1500 --interface radio0 --channel 1 --interface eth0")
	c.start("--mtu 1500 --interface eth0 --interface radio0 --channel 6 --rate 6 --interface radio1 --channel 36 --rate mcs3")
	d.start("--mtu 1500 --interface radio0 --channel 36 --rate 24")
	eventually(t, func() error { return a.ping("10.77.0.4", 1472, time.Second) })
	if s := c.status(); s.ID != c.id(0) || s.Interfaces[0].Rates[0] != mesh.Wired || s.Interfaces[2].Rates[0] != mesh.MCS(3) {
		t.Errorf("got %+v", s)
	}
	first.unplug()
	b.await("status", "vanished")
	b.reach("10.77.0.4")
}

func TestSystemdHearsOfReadinessAndLife(t *testing.T) {
	t.Parallel()
	m := newMachine(t, 1)
	m.addRadio()
	systemd, err := net.ListenPacket("unixgram", m.path("notify"))
	nettest.Must(t, err)
	defer systemd.Close()
	_ = systemd.SetDeadline(time.Now().Add(patience))
	m.env = []string{"NOTIFY_SOCKET=" + m.path("notify"), "WATCHDOG_USEC=300000"}
	m.launch(oneRadio)
	buffer := make([]byte, 64)
	for heard := map[string]int{}; heard["STOPPING=1"] == 0; {
		n, _, err := systemd.ReadFrom(buffer)
		nettest.Must(t, err)
		if heard[string(buffer[:n])]++; heard["READY=1"] == 1 && heard["WATCHDOG=1"] >= 3 && m.process.ProcessState == nil {
			m.stop()
		}
	}
}

func TestUnitIsSandboxed(t *testing.T) {
	if _, err := exec.LookPath("systemd-analyze"); err != nil {
		t.Skip("systemd-analyze is not installed")
	}
	if out, err := exec.Command("systemd-analyze", "security", "--offline=true", "--threshold=25", "../systemd/soard.service").CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestAProtocolThatBreaksTheRulesIsRefused(t *testing.T) {
	err := Options{Protocols: []forwarder.Factory{{Name: "mine", Type: 64}}}.Run(t.Context(), []string{"--check"}, io.Discard, io.Discard)
	nettest.Must(t, contains(fmt.Sprint(err), `protocol "mine": type 64 is soarmesh's`))
}
