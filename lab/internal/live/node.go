package live

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/lab/internal/hwsim"
	"github.com/soarmesh/soarmesh/lab/internal/namespaces"
	"github.com/soarmesh/soarmesh/lab/internal/netpoll"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// Node is one machine of a lab.
type Node struct {
	Name  string
	Index topology.Index
	IPv4  netip.Addr
	IPv6  netip.Addr
	// Interfaces are wlan0, wlan1 and so on, then eth0 if it has a cable.
	Interfaces []Interface

	lab    *Lab
	host   *namespaces.Host
	daemon *Process
}

// Interface is a radio, or with topology.Cable for its channel a cable.
type Interface struct {
	Name    string
	Channel mesh.Channel
}

// Addresses returns those of a node, in 10.77.0.0/24 and fd77::/64.
func Addresses(i topology.Index) (v4, v6 netip.Addr) {
	return netip.AddrFrom4([4]byte{10, 77, 0, byte(i + 1)}), netip.MustParseAddr("fd77::" + strconv.Itoa(int(i+1)))
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]*$`)

func hostsFile(t *topology.Topology) string {
	var b strings.Builder
	b.WriteString("127.0.0.1 localhost\n::1 localhost\n")
	for i, n := range t.Nodes {
		var names []string
		for _, name := range []string{n.Name, "src", "dst"} {
			if found, err := t.Find(name); err == nil && int(found) == i && hostName.MatchString(name) && !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
		if v4, v6 := Addresses(topology.Index(i)); len(names) > 0 {
			fmt.Fprintf(&b, "%s %s\n%s %[2]s\n", v4, strings.Join(names, " "), v6)
		}
	}
	return b.String()
}

func (l *Lab) addNode(i topology.Index, hosts string) (err error) {
	spec := l.cfg.Topology.Nodes[i]
	n := &Node{Name: spec.Name, Index: i, lab: l}
	n.IPv4, n.IPv6 = Addresses(i)
	if n.host, err = namespaces.NewHost(n.Name, hosts); err != nil {
		return err
	}
	l.Nodes = append(l.Nodes, n)
	l.closers = append(l.closers, func() error { n.host.Close(); return nil })
	for iface, channel := range spec.Channels {
		c := &card{node: n, station: l.air.medium.Station(i, mesh.Iface(iface)), channel: channel, mac: topology.ID(i).MAC()}
		c.mac[1] = byte(iface)
		name, linkType := "wlan"+strconv.Itoa(iface), namespaces.Radiotap
		if c.wired() {
			name, linkType = "eth0", namespaces.Ethernet
		}
		if l.air.radios != nil && !c.wired() {
			err = l.air.radios.AddRadio(n.host, name, c.mac)
		} else {
			err = l.addTap(c, name, linkType)
		}
		if err != nil {
			return fmt.Errorf("node %s: %w", n.Name, err)
		}
		n.Interfaces = append(n.Interfaces, Interface{name, channel})
		l.air.cards, l.air.byMAC[c.mac] = append(l.air.cards, c), c.station
	}
	return nil
}

func (l *Lab) addTap(c *card, name string, linkType namespaces.LinkType) error {
	file, err := c.node.host.AddTap(name, c.mac[:], linkType)
	if err != nil {
		return err
	}
	c.tap = netpoll.New(file)
	l.closers = append(l.closers, c.tap.Close)
	return nil
}

// serveTap ends when the lab closes or someone deletes the interface.
func (a *air) serveTap(c *card) {
	_ = c.tap.Serve(func(b []byte) bool {
		if c.wired() && len(b) >= receiverAt+6 {
			a.send(c, b, mesh.Wired, hwsim.Ticket{})
		} else if p, err := radiotap.Parse(b); err == nil && len(p.Frame) >= headerSize {
			if index, ok := p.Rate.MCS(); ok {
				p.Rate = mesh.MCS(index) // The medium has only 20 MHz.
			}
			// As in mac80211, a frame that names no rate goes at the lowest.
			a.send(c, p.Frame, max(p.Rate, mesh.Rate1), hwsim.Ticket{})
		}
		return true
	})
}

func (a *air) serveRadios() {
	a.check(a.radios.Serve(func(f hwsim.Frame) {
		if station, ok := a.byMAC[f.Radio]; ok {
			a.send(a.cards[station], f.Data, f.Rate, f.Ticket)
		}
	}))
}

// Do runs f on the node, where it may open sockets for use anywhere. Calls take turns.
func (n *Node) Do(f func() error) error { return n.host.Do(f) }

// Silence cuts the node off the air and its cable, or joins it again. It goes on running.
func (n *Node) Silence(silent bool) {
	now := n.lab.air.lock()
	defer n.lab.air.unlock()
	n.lab.air.medium.SetSilent(now, n.Index, silent)
}
