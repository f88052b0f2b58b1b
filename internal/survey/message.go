package survey

import (
	"encoding/binary"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Type is the survey's message type.
const Type wire.Type = 32

type kind uint8

const (
	// A trial is a padded frame that is sent to see what becomes of it.
	kindTrial kind = iota
	// A query asks what was heard of a train, and an answer lists that.
	kindQuery
	kindAnswer
)

// trainID names a run of trials that one answer covers.
type trainID uint32

const (
	maxTrain = 64

	headSize    = 11
	arrivalSize = 7
	// leastTrial is the size of a trial's frame with no padding.
	leastTrial = wire.Overhead + wire.MessageOverhead + headSize + 2
)

// message is any kind. Receivers skip the kinds that they do not know.
type message struct {
	kind  kind
	to    mesh.NodeID
	train trainID

	// A trial's place in its train, and the rate that was asked for it.
	index uint8
	asked mesh.Rate
	// An answer's list, in the order of the train.
	arrivals []arrival
}

// arrival is a trial as the far node heard it.
type arrival struct {
	index uint8
	// rate and signal are zero if the driver does not say.
	rate   mesh.Rate
	signal wire.Signal
	// after is the time since the train's first arrival.
	after time.Duration
}

func (m message) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(wire.AppendID(append(b, byte(m.kind)), m.to), uint32(m.train))
	if m.kind == kindTrial {
		return append(b, m.index, byte(m.asked))
	}
	for _, a := range m.arrivals {
		b = binary.BigEndian.AppendUint32(append(b, a.index, byte(a.rate), byte(a.signal)), uint32(a.after/time.Microsecond))
	}
	return b
}

func parse(b []byte) (m message, err error) {
	r := wire.NewReader(b)
	m.kind, m.to, m.train = kind(r.Uint8()), r.ID(), trainID(r.Uint32())
	if m.kind == kindTrial {
		if m.index, m.asked = r.Uint8(), mesh.Rate(r.Uint8()); m.index >= maxTrain || !onAir(m.asked) {
			return m, wire.ErrMalformed
		}
	}
	for m.kind == kindAnswer && r.Len() > 0 {
		a := arrival{r.Uint8(), mesh.Rate(r.Uint8()), wire.Signal(r.Uint8()), time.Duration(r.Uint32()) * time.Microsecond}
		if last := len(m.arrivals) - 1; a.index >= maxTrain || last >= 0 && a.index <= m.arrivals[last].index {
			return m, wire.ErrMalformed
		}
		if !onAir(a.rate) {
			a.rate = 0 // It may be a later version's.
		}
		m.arrivals = append(m.arrivals, a)
	}
	return m, r.Err()
}

func onAir(r mesh.Rate) bool { return r.Valid() && r != mesh.Wired }

// TrialRate returns the rate that was asked for a frame, if the frame is a trial.
//
// Such a frame's header names no rate and has no tally, so that no node, of any release,
// counts it in a link's estimate: trials are lost where the mesh's own frames would not go.
func TrialRate(body []byte) (mesh.Rate, bool) {
	if len(body) <= wire.MessageOverhead || wire.Type(body[0]) != Type || kind(body[wire.MessageOverhead]) != kindTrial {
		return 0, false
	}
	_, first, _, _ := wire.NextMessage(body)
	m, err := parse(first)
	return m.asked, err == nil
}
