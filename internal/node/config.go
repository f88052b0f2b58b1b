package node

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// The MTU of the host's device.
const (
	DefaultMTU = 1400
	MinMTU     = 1280
	MaxMTU     = 2000
)

// Interface is a radio or a cable.
type Interface struct {
	Name    string
	Channel mesh.Channel
	// Rates holds one fixed rate, several to choose among, or mesh.Wired.
	Rates []mesh.Rate
	// Abilities are the radio's or the cable's. The node adds its own features.
	Abilities linkstate.Abilities
	// Card is the shell's, which the node reads and corrects. Nil stands for an ideal driver's.
	Card *pacing.Card
	// CardLimit, up to MaxCardLimit, replaces the measured window for a card that aggregates.
	CardLimit int
}

// Config is a node's settings. Empty names and a zero MTU mean the defaults.
type Config struct {
	ID         mesh.NodeID
	Name, Mesh string
	// Keys is empty in an open mesh.
	Keys []wire.Key
	// Interfaces is indexed by mesh.Iface.
	Interfaces                    []Interface
	MTU                           int
	Protocol, Multicast, Selector string
	Addresses                     []netip.Addr
	Prefixes                      []netip.Prefix
	Groups                        []netip.Addr
	Position                      *mesh.Position
	// Subnets are those on the host's device, whose broadcasts reach every node.
	Subnets []netip.Prefix
	// Accept filters what other nodes announce. Nil accepts all.
	Accept func(netip.Prefix) bool
	// Skim leaves the packets that the node only overhears encrypted. It changes nothing but the cost.
	Skim bool
	// Extra holds the lab's protocols, and those of other modules.
	Extra []forwarder.Factory
	// ExtraMulticasts go before the daemon's own of the same name and type.
	ExtraMulticasts []forwarder.MulticastFactory
}

func (c Config) withDefaults() Config {
	c.MTU = cmp.Or(c.MTU, DefaultMTU)
	c.Protocol = cmp.Or(c.Protocol, Protocols()[0])
	c.Multicast = cmp.Or(c.Multicast, Multicasts()[0])
	return c
}

// Check returns the first setting that a node cannot run with.
func (c Config) Check() error {
	c = c.withDefaults()
	if c.ID == 0 || c.ID >= mesh.Broadcast {
		return fmt.Errorf("identity %v is not a usable MAC address; use an adapter that has its own", c.ID)
	}
	if c.MTU < MinMTU || c.MTU > MaxMTU {
		return fmt.Errorf("mtu %d is out of range; use %d to %d", c.MTU, MinMTU, MaxMTU)
	}
	if _, err := wire.NewSealer(c.Mesh, c.Keys); err != nil {
		return err
	}
	return cmp.Or(
		checkName("protocol", c.Protocol, Protocols(c.Extra...)), c.checkInterfaces(), c.checkSelector(),
		checkName("multicast", c.Multicast, Multicasts(c.ExtraMulticasts...)), c.announcement().Check(),
	)
}

func checkName(setting, name string, known []string) error {
	if !slices.Contains(known, name) {
		return fmt.Errorf("%s %q is unknown; use one of %s", setting, name, strings.Join(known, ", "))
	}
	return nil
}

func (c Config) checkInterfaces() error {
	if len(c.Interfaces) == 0 || len(c.Interfaces) > mesh.MaxIfaces {
		return fmt.Errorf("%d interfaces given; give 1 to %d", len(c.Interfaces), mesh.MaxIfaces)
	}
	for _, iface := range c.Interfaces {
		if len(iface.Rates) == 0 || slices.ContainsFunc(iface.Rates, func(r mesh.Rate) bool { return !r.Valid() }) {
			return fmt.Errorf("interface %q has the rates %v; give at least one, and only 802.11 rates", iface.Name, iface.Rates)
		}
	}
	return nil
}

func (c Config) checkSelector() error {
	if c.Selector == "" {
		return nil
	}
	selector, err := candidates.ByName(c.Selector)
	if err != nil {
		return err
	}
	// What a selector refuses on a mesh of this node alone, it will always refuse.
	alone := linkstate.NewGraph([]linkstate.Node{{ID: c.ID, Announcement: c.announcement()}}, nil)
	_, err = selector.Select(alone, 0, candidates.Options{MaxCandidates: 1})
	return err
}

// checkReload refuses to change what the radios and the host were set up with.
func (c Config) checkReload(next Config) error {
	same := func(a, b Interface) bool {
		return a.Name == b.Name && a.Channel == b.Channel && slices.Equal(a.Rates, b.Rates)
	}
	if c.ID != next.ID || c.Mesh != next.Mesh || c.MTU != next.MTU || !slices.EqualFunc(c.Interfaces, next.Interfaces, same) {
		return errors.New("the mesh's name, the MTU and the interfaces cannot change in a reload; restart the daemon")
	}
	return nil
}

func (c Config) announcement() linkstate.Announcement {
	return linkstate.Announcement{Name: c.Name, Addresses: c.Addresses, Prefixes: c.Prefixes, Groups: c.Groups, Position: c.Position}
}
