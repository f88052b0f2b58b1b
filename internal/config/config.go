// Package config turns soard's flags, TOML file and key file into one checked
// Config. Every error names the place, the cause and the cure.
package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	defaultMesh = "soarmesh"
	mainTable   = 254
	// defaultMetric is above those of DHCP clients and router advertisements,
	// so that a node's own uplink wins.
	defaultMetric = 2048
)

// Config is everything that an operator can set.
type Config struct {
	// Name is empty if neither it nor a host name is set.
	Name, Mesh string
	Interfaces []Interface

	Open    bool
	KeyFile string
	Keys    []wire.Key
	// KeyExposed is set if every user may read the key file.
	KeyExposed bool

	MTU                           int
	Protocol, Multicast, Selector string
	Addresses, Prefixes           []netip.Prefix
	Groups                        []netip.Addr
	Position                      *mesh.Position

	Routes Placement
	Filter Filter

	// Socket is empty for the default.
	Socket   string
	LogLevel slog.Level
	Monitor  Monitor

	extra []forwarder.Factory
}

// Interface is what is asked of one. Zero leaves the channel or the rate to the daemon.
type Interface struct {
	Name    string
	Channel mesh.Channel
	Width   Width
	Rate    mesh.Rate
	Mode    node.Mode
	// FrameLimit is a radio's longest frame. Zero leaves it to what is known of the driver.
	FrameLimit int
}

// Placement is where in the kernel the mesh's routes go.
type Placement struct{ Table, Metric int }

// Monitor is where the metrics and the status page are served.
type Monitor struct {
	// Listen is not valid if they are off.
	Listen netip.AddrPort
	// Hosts are the DNS names by which they may be asked for.
	Hosts []string
}

// Load reads the files afresh and lays the flags over them.
func (cl *CommandLine) Load() (*Config, error) {
	c := &Config{Mesh: defaultMesh, MTU: node.DefaultMTU, Routes: Placement{Table: mainTable, Metric: defaultMetric}, extra: cl.extra}
	if name, _ := os.Hostname(); name != "localhost" && name != "(none)" {
		name, _, _ = strings.Cut(name, ".")
		c.Name = name[:min(len(name), maxName)]
	}
	if cl.File != "" {
		if err := c.readFile(cl.File); err != nil {
			return nil, err
		}
	}
	if err := cl.apply(c); err != nil {
		return nil, err
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	if c.Open {
		return c, nil
	}
	info, err := os.Stat(c.KeyFile)
	c.KeyExposed = err == nil && info.Mode().IsRegular() && info.Mode()&0o004 != 0
	c.Keys, err = ReadKeys(c.KeyFile)
	return c, err
}

func (c *Config) check() error {
	switch {
	case len(c.Interfaces) == 0:
		return errors.New("no interface is named; pass --interface wlan0, or add an [[interface]] table to the file given with --config")
	case len(c.Interfaces) > mesh.MaxIfaces:
		return fmt.Errorf("%d interfaces are named; a node can have %d at most", len(c.Interfaces), mesh.MaxIfaces)
	case !c.Open && c.KeyFile == "":
		return errors.New("no key is given; make one with `soarctl keygen > key` and pass --key-file key, or pass --open for a mesh that anyone can read and join")
	}
	for i, want := range c.Interfaces {
		if slices.ContainsFunc(c.Interfaces[:i], func(w Interface) bool { return w.Name == want.Name }) {
			return fmt.Errorf("interface %s is named twice; remove one", want.Name)
		}
		if err := want.checkWidth(); err != nil {
			return err
		}
		if least := c.MTU + wire.Headroom; want.FrameLimit != 0 && want.FrameLimit < least {
			return fmt.Errorf("interface %s: frame_limit %d is too short for an mtu of %d; raise it to %d, or lower the mtu", want.Name, want.FrameLimit, c.MTU, least)
		}
	}
	// The node has limits of its own, which --check must meet with no radio at hand.
	return c.Node(1, []node.Interface{{Name: c.Interfaces[0].Name, Rates: []mesh.Rate{mesh.Rate6}}}).Check()
}

// HostAddresses returns the addresses of the TUN device.
func (c *Config) HostAddresses(id mesh.NodeID) []netip.Prefix {
	if len(c.Addresses) == 0 {
		return []netip.Prefix{node.ULA(c.Mesh, id)}
	}
	return c.Addresses
}

// Node returns the node's part of the configuration.
func (c *Config) Node(id mesh.NodeID, interfaces []node.Interface) node.Config {
	n := node.Config{
		ID: id, Name: c.Name, Mesh: c.Mesh, Keys: c.Keys, Interfaces: interfaces, MTU: c.MTU,
		Protocol: c.Protocol, Multicast: c.Multicast, Selector: c.Selector, Extra: c.extra,
		Subnets: c.HostAddresses(id), Prefixes: c.Prefixes, Groups: c.Groups, Position: c.Position, Accept: c.Filter.Accepts,
	}
	if n.Name == "" {
		n.Name = fmt.Sprintf("node-%06x", uint64(id)&0xffffff)
	}
	for _, p := range c.HostAddresses(id) {
		n.Addresses = append(n.Addresses, p.Addr())
	}
	return n
}

// CheckReload refuses a change that only a restart can make.
func (c *Config) CheckReload(next *Config) error {
	var changed string
	switch {
	case !slices.Equal(c.Interfaces, next.Interfaces):
		changed = "an interface, or its mode, channel or rate"
	case c.Mesh != next.Mesh:
		changed = "mesh"
	case c.MTU != next.MTU:
		changed = "mtu"
	case c.Socket != next.Socket:
		changed = "socket"
	case c.Monitor.Listen != next.Monitor.Listen || !slices.Equal(c.Monitor.Hosts, next.Monitor.Hosts):
		changed = "[monitor]"
	default:
		return nil
	}
	return fmt.Errorf("a reload cannot change %s; undo that change, or restart soard", changed)
}
