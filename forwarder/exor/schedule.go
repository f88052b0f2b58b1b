package exor

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A predecessor that is not heard is given this many frame times.
	silentFrames = 2.5
	// The pace of a turn is taken as no slower than this many times its frames' airtime.
	slowestPace = 8
	// A node whose packets nobody takes waits longer each turn, and in the end stops.
	fruitlessPerWait = 4
	maxFruitless     = 32
	fruitlessFrames  = 64
)

// debt is the airtime that a lower-placed node will waste unless it hears a map.
type debt struct {
	stake time.Duration
	to    mesh.NodeID
	back  hop.Way
}

// schedule predicts a node's turn. Turns go round from the destination to the source.
type schedule struct {
	// turn is when the node may next send. It is Never from the last frame of a turn
	// until that frame has left the card.
	turn    mesh.Time
	sending bool
	// cursor is the next packet of the turn, and maps the map-only frames before it.
	cursor, maps int
	back         hop.Way
	backTo       mesh.NodeID
	debts        [maxForwarders + 2]debt
	lastFrame    hop.Frame

	// pace is the time from one frame of a turn to the next, as last observed.
	pace time.Duration
	// turnaround is that of the latest neighbour heard or sent to, on the way's interface.
	turnaround time.Duration
	speaker    place
	remaining  uint8
	spoke      mesh.Time
	// waitedFor has a bit for each place whose turn has passed since this node's.
	waitedFor uint16

	// Since the map last advanced, the node has had so many turns and sent so many packets.
	advanced            mesh.Time
	fruitless, repeated int
}

func (s *schedule) owesMaps() bool {
	return s.maps > 0 || slices.ContainsFunc(s.debts[:], func(d debt) bool { return d.stake > 0 })
}

// pending reports whether the node has something to send in its turn.
func (x *part) pending() bool {
	return x.sending || x.owesMaps() || x.mayForward() && x.fragment(0) > 0
}

func (x *part) mayForward() bool {
	return x.way.Rate != 0 && x.fruitless < maxFruitless && x.repeated < fruitlessFrames+2*x.size
}

// silence returns the time allowed to those between a place and this node's.
func (x *part) silence(after place) time.Duration {
	places := int(x.list.source()) + 1
	between := (int(x.place) - int(after) - 1 + places) % places
	return time.Duration(between) * (x.turnaround + time.Duration(silentFrames*float64(x.pace)))
}

// observe predicts the end of the sender's turn from its pace, and this node's turn from that.
func (x *part) observe(now mesh.Time, from *forwarder.Heard, sender place, m *message) {
	continues := sender == x.speaker && m.remaining < x.remaining
	if airtime := from.Rate.Cost(from.Size); m.packet == nil {
		continues = sender == x.speaker && m.remaining == x.remaining
	} else if continues {
		pace := min(now.Sub(x.spoke)/time.Duration(x.remaining-m.remaining), slowestPace*airtime)
		x.pace = max(airtime, x.pace+(pace-x.pace)/4)
	} else {
		x.pace = max(x.pace, airtime)
	}
	if x.pace == 0 {
		x.pace = forwarder.FrameCost(from.Rate)
	}
	if x.place != 0 && from.Iface != x.way.Iface && sender > x.place {
		// A sender on another channel is not in the way.
		if !x.sending {
			x.turn = now.Add(time.Duration(m.remaining) * x.pace)
		}
		return
	}
	if sender > x.place {
		// Lower places that cannot hear this node must not keep it waiting for ever.
		if x.sending || x.waitedFor>>sender&1 != 0 && !continues {
			return
		}
		x.waitedFor |= 1 << sender
	}
	x.speaker, x.remaining, x.spoke = sender, m.remaining, now
	if !x.sending || m.packet != nil || m.remaining > 0 {
		x.turn = now.Add(x.silence(sender))
		if m.remaining > 0 {
			x.turn = x.turn.Add(time.Duration(m.remaining+1) * x.pace)
		}
	}
}

func (x *part) beginTurn() {
	x.sending, x.cursor = true, 0
	x.planMaps()
}

// planMaps works out how many map-only frames must lead the fragment for the
// lower-placed senders to learn what they need not repeat.
func (x *part) planMaps() {
	fragment, most := x.left(), time.Duration(0)
	for _, d := range x.debts {
		if d.stake > most {
			most, x.back, x.backTo = d.stake, d.back, d.to
		}
	}
	for _, d := range x.debts {
		if d.stake > 0 && d.back.Iface == x.back.Iface {
			x.maps = max(x.maps, d.back.Copies(d.stake, overhead(x.list.Len(), x.size)))
		}
	}
	// Every packet carries the map too, but a faster rate may not reach back, and a cable's unicast does not.
	if x.way.Iface == x.back.Iface && x.way.Rate == x.back.Rate && x.way.Rate != mesh.Wired {
		x.maps = max(0, x.maps-fragment)
	}
	clear(x.debts[:])
}

func (x *part) endTurn() {
	x.sending, x.waitedFor, x.speaker, x.remaining = false, 0, x.place, 0
	if x.batch != nil {
		x.batch.Launched = true
	}
}

// Sent implements forwarder.Protocol. The next round begins when a turn's last frame has left.
func (p *protocol) Sent(now mesh.Time, frame forwarder.SentFrame) {
	p.SinglePath.Sent(now, frame)
	for _, x := range p.parts {
		if x.turn == mesh.Never && x.lastFrame == hop.Sent(frame) {
			x.nextRound(now)
		}
	}
}

func (x *part) nextRound(now mesh.Time) {
	wait := x.silence(x.place) + x.pace + x.turnaround
	x.turn = now.Add(wait + wait*time.Duration(x.fruitless)/fruitlessPerWait)
}
