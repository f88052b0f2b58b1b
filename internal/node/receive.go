package node

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/survey"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// ErrOwnID reports a frame sent under this node's identity: its own, heard by
// another of its radios, or a second node's with the same MAC address.
var ErrOwnID = errors.New("frame with this node's identity")

// Verdict is what became of a received frame.
type Verdict struct {
	// Err is why the frame, or one of its messages, was dropped.
	Err error
	// DuplicateBytes is how much of the frame's data need not have been sent.
	DuplicateBytes int
}

// Receive handles an 802.11 frame, without its radiotap header.
func (n *Node) Receive(now mesh.Time, rx wire.Reception, frame []byte) Verdict {
	n.Advance(now)
	n.counters.FramesReceived++
	n.heard.DuplicateBytes = 0
	err := n.receive(now, rx, frame)
	n.counters.refused(err)
	n.answerTraces(now)
	return Verdict{Err: err, DuplicateBytes: n.heard.DuplicateBytes}
}

func (n *Node) receive(now mesh.Time, rx wire.Reception, frame []byte) error {
	h, body, err := n.open(frame)
	if err != nil {
		if errors.Is(err, wire.ErrWrongKey) || errors.Is(err, wire.ErrVersion) {
			n.noteStranger(now, h.Sender, err)
		}
		return err
	}
	if h.Sender == n.cfg.ID {
		if h.Boot != n.env.Boot {
			n.noteStranger(now, h.Sender, ErrOwnID)
		}
		return ErrOwnID
	}
	if h.Receiver != mesh.Broadcast && h.Receiver != n.cfg.ID {
		return nil
	}
	// A trial's fields lie in the first block, which even skimming decrypts.
	if asked, ok := survey.TrialRate(body); ok {
		return n.receiveTrial(now, h, rx, asked, body)
	}
	if standsForHT(rx.Rate, h.Rate) {
		rx.Rate = h.Rate
	}
	if err := n.links.Receive(now, h, rx, body); err != nil {
		return err
	}
	rx.Rate = cmp.Or(rx.Rate, h.Rate)
	if err := n.radios[rx.Iface].receipts.Heard(now, &h, rx, body); err != nil {
		return err
	}
	if n.radios[rx.Iface].wired {
		if err := n.cables.Heard(now, rx.Iface, &h, body); err != nil {
			return err
		}
	}
	n.heard = forwarder.Heard{Sender: h.Sender, Iface: rx.Iface, SenderIface: h.Iface, Rate: rx.Rate, Size: wire.Overhead + len(body)}
	n.heard.Unicast = h.Receiver != mesh.Broadcast
	err = n.dispatch(now, body)
	n.airtime.addHeard(&n.heard)
	return err
}

// standsForHT reports whether a driver that cannot report HT rates, such as hwsim's, has
// named the next legacy rate down. One that ignores the rate falls much further.
func standsForHT(reported, asked mesh.Rate) bool {
	if _, ht := asked.MCS(); !ht || reported == asked || reported.Mbps() > asked.Mbps() {
		return false
	}
	i := slices.Index(ofdmRates, reported)
	return i >= 0 && (i == len(ofdmRates)-1 || ofdmRates[i+1].Mbps() > asked.Mbps())
}

var ofdmRates = mesh.OFDMRates()

// dispatch gives each message to its protocol, and returns the first error.
func (n *Node) dispatch(now mesh.Time, body []byte) (first error) {
	for len(body) > 0 {
		t, message, rest, err := wire.NextMessage(body)
		if err != nil {
			return err
		}
		body = rest
		if t.LinkState() {
			continue
		}
		p := n.protocol(t)
		if p == nil {
			n.counters.UnknownMessages++
			continue
		}
		n.reveal(p, message)
		if err := p.Receive(now, &n.heard, message); first == nil {
			first = err
		}
	}
	return first
}

// Stranger is a sender of this mesh's frames that the node cannot talk to. Its
// identity is not authenticated.
type Stranger struct {
	ID     mesh.NodeID
	Err    error
	Frames uint64
	Last   mesh.Time
}

const (
	maxStrangers   = 16
	strangerExpiry = time.Minute
)

func (n *Node) noteStranger(now mesh.Time, id mesh.NodeID, err error) {
	i := slices.IndexFunc(n.strangers, func(s Stranger) bool { return s.ID == id })
	if i < 0 {
		n.forgetStrangers(now)
		if len(n.strangers) == maxStrangers {
			// Junk is heard once under each identity, and a real neighbour often.
			rarest := slices.MinFunc(n.strangers, func(a, b Stranger) int { return cmp.Compare(a.Frames, b.Frames) })
			n.strangers = slices.DeleteFunc(n.strangers, func(s Stranger) bool { return s.ID == rarest.ID })
		}
		i, n.strangers = len(n.strangers), append(n.strangers, Stranger{ID: id})
	}
	s := &n.strangers[i]
	s.Err, s.Last = err, now
	s.Frames++
}

func (n *Node) forgetStrangers(now mesh.Time) {
	n.strangers = slices.DeleteFunc(n.strangers, func(s Stranger) bool { return now.Sub(s.Last) > strangerExpiry })
}

// Strangers returns those heard in the last minute.
func (n *Node) Strangers(now mesh.Time) []Stranger {
	n.forgetStrangers(now)
	return slices.Clone(n.strangers)
}
