// Package node is a mesh node as a deterministic state machine, with no sockets,
// goroutines or clock. The daemon and the simulator drive the same one: after any
// call that gives it the time, they Pull each interface until it has no frame, and
// then read Deadline.
package node

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/cable"
	"github.com/soarmesh/soarmesh/internal/membership"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// PacketBuffers bounds the packets that a node holds, at 2 KB each.
const PacketBuffers = 4096

// Host takes the packets that the mesh delivers. The slice is valid only in the
// call, which must not call back into the node.
type Host interface{ Deliver(packet []byte) }

// Node is one member of a mesh.
type Node struct {
	cfg    Config
	host   Host
	env    forwarder.Env
	sealer *wire.Sealer
	links  *linkstate.State
	radios []radio
	cables *cable.Set

	now, started mesh.Time

	factories []forwarder.Factory
	chosen    wire.Type
	byType    [256]forwarder.Protocol
	running   []forwarder.Protocol
	// turn rotates the first offer of a frame among the running protocols.
	turn int

	reach      reach
	groups     groups
	tracer     tracer
	strangers  []Stranger
	icmpBudget mesh.Time
	counters   Counters
	airtime    Airtime
	selector   selectorFault

	builder wire.Builder
	heard   forwarder.Heard
	frame   []byte
	icmp    []byte
}

// New returns a node that has just started. All its randomness comes from rng,
// which must be unpredictable outside a simulation.
func New(now mesh.Time, cfg Config, rng *rand.Rand, host Host) (*Node, error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	cfg = cfg.withDefaults()
	n := &Node{cfg: cfg, host: host, now: now, started: now, icmpBudget: now, radios: make([]radio, len(cfg.Interfaces))}
	links := linkstate.Config{ID: cfg.ID, Boot: mesh.BootID(rng.Uint64()), FrameLimit: cfg.MTU + wire.Headroom, Rand: rng}
	for i, iface := range cfg.Interfaces {
		iface.Abilities.Features |= linkstate.JoinsPieces | linkstate.CostsCables
		if iface.isRadio() {
			iface.Abilities.Features |= linkstate.AnswersSurveys
		}
		links.Interfaces = append(links.Interfaces, linkstate.Interface{Channel: iface.Channel, Rates: iface.Rates, Abilities: iface.Abilities})
		n.radios[i] = radio{card: iface.Card, limit: iface.CardLimit, receipts: receipt.New(cfg.ID, mesh.Iface(i), iface.Card)}
		n.radios[i].isOrdinary = iface.Abilities.Features&linkstate.Unicast != 0
	}
	n.links, n.groups.own = linkstate.New(now, links), membership.NewTable()
	n.cables = cable.New(cfg.ID, n.links, rng)
	for i, iface := range cfg.Interfaces {
		if r := &n.radios[i]; iface.Rates[0] == mesh.Wired {
			r.wired, r.receipts.Cables = true, n.cables
		}
	}
	n.env = forwarder.Env{
		ID: cfg.ID, Boot: links.Boot, MTU: cfg.MTU, Rand: rng,
		Pool: ratecontrol.NewPool(PacketBuffers), Links: n.links, Node: (*services)(n),
	}
	return n, n.Reconfigure(now, cfg)
}

// Reconfigure changes the keys, the announcement, the filter and the protocols.
// After an error the node runs on unchanged.
func (n *Node) Reconfigure(now mesh.Time, cfg Config) error {
	if err := cfg.Check(); err != nil {
		return err
	}
	cfg = cfg.withDefaults()
	if err := n.cfg.checkReload(cfg); err != nil {
		return err
	}
	sealer, err := wire.NewSealer(cfg.Mesh, cfg.Keys)
	if err != nil {
		return err
	}
	n.Advance(now)
	n.cfg, n.sealer, n.factories = cfg, sealer, append(unicast(), cfg.Extra...)
	n.chosen = n.factories[slices.Index(Protocols(cfg.Extra...), cfg.Protocol)].Type
	n.env.Selector = cfg.Selector
	n.reach.invalidate()
	n.configureMulticast()
	n.factories = append(n.factories, n.surveyFactory())
	n.groups.own.Configure(now, cfg.Groups)
	n.announce(now)
	return nil
}

// protocol returns the protocol that owns a message type, or nil.
func (n *Node) protocol(t wire.Type) forwarder.Protocol {
	if p := n.byType[t]; p != nil {
		return p
	}
	for _, f := range n.factories {
		if f.Type == t {
			p := f.New(&n.env)
			p.Advance(n.now)
			n.byType[t], n.running = p, append(n.running, p)
			return p
		}
	}
	return nil
}

// Advance runs the timers that are due.
func (n *Node) Advance(now mesh.Time) {
	if now >= n.links.Deadline() {
		n.links.Advance(now)
	}
	if now > n.now {
		n.now = now
		n.cables.Advance(now)
		for _, p := range n.running {
			p.Advance(now)
		}
		n.advanceGroups(now)
	}
	n.answerTraces(now)
}

// Deadline returns when Advance should next be called.
func (n *Node) Deadline() mesh.Time {
	deadline := min(n.links.Deadline(), n.groups.own.Deadline(), n.cables.Deadline(n.now))
	for _, p := range n.running {
		deadline = min(deadline, p.Deadline(n.now))
	}
	// A deadline that has passed must not make the shell spin.
	return max(deadline, n.now.Add(time.Microsecond))
}
