package linkstate

import (
	"encoding/binary"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Features is a set of things that nodes of the first release do not understand. A
// node uses one only where those who must act on it have announced it.
type Features uint16

// The Features.
const (
	// JoinsPieces is set where a destination puts together packets that span frames.
	JoinsPieces Features = 1 << iota
	// Unicast is set on a radio that sends and receives MAC unicast, for which its card
	// chooses the rate, retries and aggregates.
	Unicast
)

// CostsCables is set on every interface of a node that measures cables, and routes by
// what is advertised of them.
const CostsCables Features = 1 << 8

// These are set on a radio that decodes HT frames with STBC, and with LDPC.
const (
	HearsSTBC Features = 1 << (9 + iota)
	HearsLDPC
)

// AnswersSurveys is set on a radio that says what it has heard of a neighbour's survey.
const AnswersSurveys Features = 1 << 15

// Abilities are what one interface announces. The first release announces none.
type Abilities struct {
	Features Features
	// FrameLimit is the longest frame that it sends and hears, or zero if that is
	// only known to be the MTU's.
	FrameLimit int
}

// AbilitiesOf returns those of one of the node's interfaces.
func (n *Node) AbilitiesOf(iface mesh.Iface) Abilities {
	if int(iface) < len(n.Abilities) {
		return n.Abilities[iface]
	}
	return Abilities{}
}

// Has reports whether one of the node's interfaces announces all the features.
func (n *Node) Has(f Features) bool {
	return slices.ContainsFunc(n.Abilities, func(a Abilities) bool { return a.Features&f == f })
}

// Abilities returns what one of this node's interfaces announces.
func (s *State) Abilities(iface mesh.Iface) Abilities {
	if o := s.port(iface); o != nil {
		return o.abilities
	}
	return Abilities{}
}

// SetAbilities changes that, and floods it promptly.
func (s *State) SetAbilities(now mesh.Time, iface mesh.Iface, a Abilities) {
	if o := s.port(iface); o != nil && o.abilities != a {
		o.abilities, s.origin.unannounced = a, true
		s.reannounce(now)
	}
}

// SharedFeatures returns those that every neighbour on an interface announces: what a
// broadcast may use, since its ACKs and its tally are for all who hear it.
func (s *State) SharedFeatures(iface mesh.Iface) Features {
	if o := s.port(iface); o != nil {
		return o.sharedFeatures
	}
	return 0
}

// reviewFeatures counts a newcomer too, which may have no link yet for want of a feature.
func (o *port) reviewFeatures(now mesh.Time) {
	shared, anyone := ^Features(0), false
	for n := range o.heard() {
		if now.Sub(n.lastHeard) < warmUp || n.linked() {
			shared, anyone = shared&n.features, true
		}
	}
	if o.sharedFeatures = shared; !anyone {
		o.sharedFeatures = 0
	}
}

func (a Abilities) field(iface mesh.Iface) field {
	if a == (Abilities{}) {
		return newField(kindAbilities, []byte{byte(iface)}, nil)
	}
	value := binary.BigEndian.AppendUint16(nil, uint16(a.Features))
	return newField(kindAbilities, []byte{byte(iface)}, binary.BigEndian.AppendUint16(value, uint16(a.FrameLimit)))
}

func (n *Node) learnAbilities(subject, value []byte) {
	r := wire.NewReader(value)
	a := Abilities{Features: Features(r.Uint16()), FrameLimit: min(int(r.Uint16()), wire.MaxFrame)}
	if len(subject) != 1 || subject[0] >= mesh.MaxIfaces || r.Err() != nil {
		return
	}
	for len(n.Abilities) <= int(subject[0]) {
		n.Abilities = append(n.Abilities, Abilities{})
	}
	n.Abilities[subject[0]] = a
}
