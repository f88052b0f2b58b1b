//go:build hwsim

package multicast

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/forwarder/groupmore"
	"github.com/soarmesh/soarmesh/forwarder/morp"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	meshName     = "multicast"
	datagramSize = 1000
	datagramGap  = 50 * time.Millisecond
	datagrams    = 120
	joinLimit    = 2 * time.Second
)

// TestHwsimMulticast has a sender n0, the relays n1 and n2, and three members
// that hear only the relays. Every link loses frames. A guest's second is dear, so
// the cases run side by side.
func TestHwsimMulticast(t *testing.T) {
	labtest.Hwsim(t, func(t *testing.T, dir string) {
		// The guest's own timeout is an hour of its time, which would outlast CI.
		defer time.AfterFunc(time.Minute, func() {
			_ = pprof.Lookup("goroutine").WriteTo(os.Stdout, 1)
			panic("the cases have not ended in a minute")
		}).Stop()
		both := topology.Both
		lab := labtest.Start(t, "", live.Config{
			Topology:  linked(6, both(0, 1, 0.6), both(0, 2, 0.5), both(1, 2, 0.8), both(1, 3, 0.7), both(1, 4, 0.5), both(2, 4, 0.5), both(2, 5, 0.6)),
			Flags:     []string{"--rate", "6", "--open", "--mesh", meshName},
			NodeFlags: map[string][]string{"n3": {"--multicast", "more"}},
		})
		labtest.Check(t, lab.Sleep(t.Context(), 12*time.Second))
		n, frames := lab.Nodes, countGroupFrames(t, lab)
		var cases sync.WaitGroup
		for name, body := range map[string]func(*testing.T){
			"IPv4":         func(t *testing.T) { checkGroup(t, lab, "239.1.2.3:5004", frames, n[0], n[3:]...) },
			"IPv6":         func(t *testing.T) { checkGroup(t, lab, "[ff05::123]:5006", frames, n[0], n[3:]...) },
			"more":         func(t *testing.T) { checkGroup(t, lab, "[ff05::124]:5008", frames, n[3], n[0], n[4], n[5]) },
			"ping":         func(t *testing.T) { checkPings(t, lab) },
			"IGMP queries": func(t *testing.T) { checkQueries(t, lab, "232.1.1.1", "10.77.0.1", "10.77.0.2") },
			"MLD queries":  func(t *testing.T) { checkQueries(t, lab, "ff35::8000:1", "fd77::1", "fd77::2") },
			"Avahi":        func(t *testing.T) { checkAvahi(t, lab, dir) },
		} {
			cases.Go(func() { t.Run(name, body) })
		}
		cases.Wait()
	}, "avahi-daemon")
}

// countGroupFrames counts the messages of morp and of more on the air.
func countGroupFrames(t *testing.T, lab *live.Lab) *atomic.Int32 {
	sealer, count := must(wire.NewSealer(meshName, nil)), new(atomic.Int32)
	types := []wire.Type{morp.Factory(morp.Options{}).Type, groupmore.Factory().Type}
	t.Cleanup(lab.Watch(func(tx live.Transmission) {
		_, body, _ := sealer.Open(slices.Clone(tx.Frame))
		for len(body) > 0 {
			var kind wire.Type
			if kind, _, body, _ = wire.NextMessage(body); slices.Contains(types, kind) {
				count.Add(1)
			}
		}
	}))
	return count
}

func join(t *testing.T, n *live.Node, group netip.AddrPort) (conn *net.UDPConn) {
	labtest.Check(t, n.Do(func() error {
		device, err := net.InterfaceByName("soar0")
		if err == nil {
			conn, err = net.ListenMulticastUDP("udp", device, net.UDPAddrFromAddrPort(group))
		}
		return err
	}))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func groupsAt(t *testing.T, n *live.Node) (m control.Multicast) {
	labtest.Check(t, json.Unmarshal([]byte(labtest.Must(n.Run(t.Context(), "soarctl", "--json", "groups"))(t)), &m))
	return m
}

// checkGroup keeps a sender going while members join, listen and leave.
func checkGroup(t *testing.T, lab *live.Lab, address string, frames *atomic.Int32, sender *live.Node, members ...*live.Node) {
	to, began := netip.MustParseAddrPort(address), time.Now()
	group := to.Addr()
	sleep := func(d time.Duration) { labtest.Check(t, lab.Sleep(t.Context(), d)) }
	var sent atomic.Int32
	if group.Is4() {
		labtest.Must(sender.Shell(t.Context(), "ip route add 239.0.0.0/8 dev soar0"))(t)
	} else {
		labtest.Must(sender.Shell(t.Context(), "ip route add multicast ff05::/16 dev soar0 table local"))(t)
	}
	var out *net.UDPConn
	labtest.Check(t, sender.Do(func() (err error) {
		out, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
		return err
	}))
	defer out.Close()
	go func() {
		datagram := make([]byte, datagramSize)
		for range time.Tick(datagramGap) {
			binary.BigEndian.PutUint32(datagram, uint32(sent.Add(1)))
			if _, err := out.Write(datagram); err != nil {
				return
			}
		}
	}()
	if sleep(time.Second); frames.Load() > 0 {
		t.Errorf("%d frames for a group with no members", frames.Load())
	}
	// The cases share the count of frames, so they join together and leave together.
	sleep(time.Until(began.Add(2 * time.Second)))

	var readers sync.WaitGroup
	var sockets []*net.UDPConn
	got, waited := make([][]int32, len(members)), make([]time.Duration, len(members))
	for i, member := range members {
		joined, conn := time.Now(), join(t, member, to)
		sockets = append(sockets, conn)
		readers.Go(func() {
			for datagram := make([]byte, datagramSize); ; got[i] = append(got[i], int32(binary.BigEndian.Uint32(datagram))) {
				if _, err := conn.Read(datagram); err != nil {
					return
				} else if waited[i] == 0 {
					waited[i] = time.Since(joined)
				}
			}
		})
	}
	sleep(joinLimit)
	first := sent.Load()
	sleep(datagrams * datagramGap)
	last := sent.Load()
	sleep(time.Second)
	seen := groupsAt(t, members[0])
	i := slices.IndexFunc(seen.Streams, func(s control.Stream) bool { return s.Group == group })
	listed := slices.ContainsFunc(seen.Groups, func(g control.Group) bool { return g.Address == group && len(g.Members) == len(members) })
	if !listed || i < 0 || seen.Streams[i].Delivered < datagrams {
		t.Errorf("soarctl groups shows %+v", seen)
	}
	t.Log("\n" + labtest.Must(members[0].Run(t.Context(), "soarctl", "groups"))(t))
	sleep(time.Until(began.Add(12 * time.Second)))
	for _, conn := range sockets {
		_ = conn.Close()
	}
	readers.Wait()
	for i, member := range members {
		distinct := slices.Compact(slices.Sorted(slices.Values(got[i])))
		duplicates := len(got[i]) - len(distinct)
		counted := len(slices.DeleteFunc(distinct, func(n int32) bool { return n <= first || n > last }))
		t.Logf("%s: %d of %d, %d duplicates, the first %v after the join", member.Name, counted, last-first, duplicates, waited[i].Round(time.Millisecond))
		if float64(counted) < 0.97*float64(last-first) || duplicates > 0 || waited[i] > joinLimit {
			t.Errorf("%s: want 97%%, no duplicates, and the first within %v", member.Name, joinLimit)
		}
	}
	sleep(joinLimit)
	before := frames.Load()
	if sleep(time.Second); before == 0 || frames.Load() > before {
		t.Errorf("%d messages until %v after the last member left, and %d more", before, joinLimit, frames.Load()-before)
	}
}

func checkPings(t *testing.T, lab *live.Lab) {
	for _, n := range lab.Nodes {
		labtest.Must(n.Shell(t.Context(), "echo 0 >/proc/sys/net/ipv4/icmp_echo_ignore_broadcasts"))(t)
	}
	for _, target := range []string{"ff02::1%soar0", "-b 10.77.0.255", "-b -I soar0 255.255.255.255"} {
		answered := map[string]bool{}
		for line := range strings.Lines(labtest.Must(lab.Nodes[0].Shell(t.Context(), "ping -n -i 0.2 -w 1 "+target))(t)) {
			if _, rest, ok := strings.Cut(line, " bytes from "); ok {
				answered[strings.Fields(rest)[0]] = true
			}
		}
		if len(answered) != len(lab.Nodes) {
			t.Errorf("ping %s was answered by %v, want all %d nodes", target, answered, len(lab.Nodes))
		}
	}
}

// checkQueries shows that the kernel answers soard's queries. A socket that leaves
// one of two sources puts its group in doubt, and only an answer keeps the group.
func checkQueries(t *testing.T, lab *live.Lab, address, first, second string) {
	member, group := lab.Nodes[4], netip.MustParseAddr(address)
	family, level := unix.AF_INET, unix.IPPROTO_IP
	if group.Is6() {
		family, level = unix.AF_INET6, unix.IPPROTO_IPV6
	}
	var socket int
	var device *net.Interface
	labtest.Check(t, member.Do(func() (err error) {
		if device, err = net.InterfaceByName("soar0"); err == nil {
			socket, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		}
		return err
	}))
	defer unix.Close(socket)
	change := func(option int, source string, wait time.Duration, want bool) {
		// A group_source_req: an interface, and two sockaddr_storage of 128 bytes.
		request := binary.NativeEndian.AppendUint64(nil, uint64(device.Index))
		for _, a := range []netip.Addr{group, netip.MustParseAddr(source)} {
			storage := binary.NativeEndian.AppendUint16(make([]byte, 0, 128), uint16(family))[:128]
			copy(storage[map[bool]int{false: 4, true: 8}[a.Is6()]:], a.AsSlice())
			request = append(request, storage...)
		}
		labtest.Check(t, unix.SetsockoptString(socket, level, option, string(request)))
		labtest.Check(t, lab.Sleep(t.Context(), wait))
		if got := slices.ContainsFunc(groupsAt(t, member).Groups, func(g control.Group) bool { return g.Address == group }); got != want {
			t.Errorf("%v after option %d on %s: joined is %v", group, option, source, got)
		}
	}
	change(unix.MCAST_JOIN_SOURCE_GROUP, first, time.Second/10, true)
	change(unix.MCAST_JOIN_SOURCE_GROUP, second, 2*time.Second, true)
	change(unix.MCAST_LEAVE_SOURCE_GROUP, first, 5*time.Second, true)
	change(unix.MCAST_LEAVE_SOURCE_GROUP, second, 5*time.Second, false)
}

func checkAvahi(t *testing.T, lab *live.Lab, dir string) {
	named, asker := lab.Nodes[0], lab.Nodes[5]
	labtest.Must(asker.Shell(t.Context(), "mkdir -p /etc; echo avahi:x:0:0::/:/bin/sh >>/etc/passwd; echo avahi:x:0: >>/etc/group"))(t)
	for _, n := range []*live.Node{named, asker} {
		run := filepath.Join(dir, n.Name)
		settings := fmt.Sprintf("[server]\nhost-name=%s\nallow-interfaces=soar0\nallow-point-to-point=yes\nenable-dbus=no\n", n.Name)
		labtest.Check(t, os.Mkdir(run, 0o755))
		defer os.RemoveAll(run)
		labtest.Check(t, os.WriteFile(filepath.Join(run, "avahi.conf"), []byte(settings), 0o644))
		// Each Avahi needs a run-time folder of its own.
		avahi := labtest.Must(n.Start("busybox", "unshare", "-m", "sh", "-c",
			"mkdir -p /run/avahi-daemon && busybox mount --bind "+run+" /run/avahi-daemon && exec avahi-daemon -f /run/avahi-daemon/avahi.conf --no-drop-root --no-chroot --no-rlimits"))(t)
		defer func() {
			if _ = avahi.Stop(); t.Failed() {
				t.Log(avahi.Output())
			}
		}()
		// Started one after the other, the second must ask for what it missed.
		labtest.Check(t, lab.Sleep(t.Context(), 7*time.Second))
	}
	for version, want := range map[string]netip.Addr{"IPV4": named.IPv4, "IPV6": named.IPv6} {
		conn := labtest.Must(net.Dial("unix", filepath.Join(dir, asker.Name, "socket")))(t)
		fmt.Fprintf(conn, "RESOLVE-HOSTNAME-%s %s.local\n", version, named.Name)
		answer := labtest.Must(bufio.NewReader(conn).ReadString('\n'))(t)
		if _ = conn.Close(); !strings.HasSuffix(answer, " "+want.String()+"\n") {
			t.Errorf("Avahi answered %q, want %v", answer, want)
		}
	}
}
