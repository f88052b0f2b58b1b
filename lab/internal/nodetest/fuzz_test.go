package nodetest

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A step of a script is an actor (1 byte), a length (2) and that many bytes.
	// The first three actors are the nodes of a line, and the next three their hosts.
	lineLength = 3
	firstHost  = lineLength
	maxSteps   = 16
)

var fuzzedGroup = netip.MustParseAddr("239.1.2.3")

func appendStep(script []byte, actor sim.Index, data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(append(script, byte(actor)), uint16(len(data))), data...)
}

// brokenLine is a mesh whose nodes can be made to seal and send anything.
type brokenLine struct {
	*sim.Sim
	sealer *wire.Sealer
	last   [lineLength]wire.Header
}

func newBrokenLine(t testing.TB, variant uint8) *brokenLine {
	protocols, multicasts := sim.Protocols(), sim.Multicasts()
	top, err := topology.Load(cleanLine)
	must(t, err)
	l := new(brokenLine)
	l.Sim, err = sim.New(sim.Config{
		Topology: top, Protocol: protocols[int(variant)%len(protocols)], Multicast: multicasts[int(variant)%len(multicasts)],
		Configure: func(_ sim.Index, cfg *node.Config) { cfg.Groups = []netip.Addr{fuzzedGroup} },
	})
	must(t, err)
	l.sealer, err = wire.NewSealer(sim.MeshName, nil)
	must(t, err)
	l.Tap(func(f *sim.Frame) {
		if l.last[f.From], _, err = wire.ParseHeader(f.Bytes); err != nil {
			t.Errorf("node %d sent a malformed frame: %v", f.From, err)
		}
	})
	l.OnDelivery(func(at sim.Index, packet []byte) {
		if _, err := ip.Parse(packet); err != nil {
			t.Errorf("host %d was given %x: %v", at, packet, err)
		}
	})
	for !l.Converged() {
		l.Run(100 * time.Millisecond)
	}
	return l
}

// say gives a node's neighbours a body under that node's next counter.
func (l *brokenLine) say(from sim.Index, body []byte) {
	h := &l.last[from]
	h.Receiver = mesh.Broadcast
	h.Counter++
	frame := l.sealer.Seal(nil, *h, body)
	for _, to := range []sim.Index{from - 1, from + 1} {
		if to >= 0 && to < lineLength {
			l.Inject(to, wire.Reception{}, frame)
		}
	}
}

// honestScripts returns what hosts send, and then what the nodes say to carry it.
func honestScripts(t testing.TB, variant uint8) (scripts [][]byte) {
	for _, to := range []netip.Addr{sim.Address(2), fuzzedGroup, netip.MustParseAddr("255.255.255.255"), {}} {
		l := newBrokenLine(t, variant)
		var script []byte
		l.Tap(func(f *sim.Frame) {
			body, err := l.Body(f)
			must(t, err)
			script = appendStep(script, f.From, body)
		})
		if to.IsValid() {
			packet := sim.UDP(sim.Address(0), to, 9, []byte("text"))
			scripts = append(scripts, appendStep(nil, firstHost, packet))
			l.Send(0, packet)
		} else {
			l.With(0, func(now mesh.Time, n *node.Node) { _, _ = n.Trace(now, topology.ID(2)) })
		}
		l.Run(50 * time.Millisecond)
		scripts = append(scripts, script)
	}
	return scripts
}

// FuzzMesh reaches all that lies behind the seal, in every protocol at once.
func FuzzMesh(f *testing.F) {
	for variant := range uint8(len(sim.Protocols())) {
		for _, script := range honestScripts(f, variant) {
			f.Add(variant, script)
		}
	}
	f.Fuzz(func(t *testing.T, variant uint8, script []byte) {
		l := newBrokenLine(t, variant)
		l.With(0, func(now mesh.Time, n *node.Node) { _, _ = n.Trace(now, topology.ID(2)) })
		r := wire.NewReader(script)
		for step := 0; step < maxSteps && r.Len() > 0; step++ {
			actor, data := sim.Index(r.Uint8()%(2*lineLength)), r.Bytes(int(r.Uint16()))
			if actor >= firstHost {
				l.Send(actor-firstHost, data)
			} else if len(data) <= wire.MaxFrame-wire.Overhead {
				l.say(actor, data)
			}
			l.Run(time.Millisecond)
		}
		l.Run(100 * time.Millisecond)
		held := func() (buffers int) {
			for i := range sim.Index(lineLength) {
				buffers += l.Node(i).BuffersInUse()
			}
			return buffers
		}
		for seconds := 0; held() > 0; seconds++ {
			if seconds == 180 {
				t.Fatalf("%d buffers are held for good", held())
			}
			l.Run(time.Second)
		}
	})
}
