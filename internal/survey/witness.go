package survey

import (
	"cmp"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	maxAskers = 4
	// An asker keeps its place while it is heard this often.
	askerExpiry = 2 * patience
	// Answers take at most one part in answerShare of the air, whoever asks and however often.
	answerShare = 10
)

// witness is the far end. It notes what it hears of each asker's latest train, and says so when asked.
type witness struct {
	node   Node
	askers []*asker
	// quietUntil is when it may answer again.
	quietUntil mesh.Time
}

type asker struct {
	id    mesh.NodeID
	iface mesh.Iface
	heard mesh.Time
	// owed is set from a query until its answer.
	owed bool

	train    trainID
	first    mesh.Time
	arrivals []arrival
}

// find returns an asker with its record of a train, or nil if there is no room. Newcomers
// displace nobody, since a train that was forgotten would pass for one that was lost.
func (w *witness) find(now mesh.Time, id mesh.NodeID, iface mesh.Iface, train trainID) *asker {
	w.expire(now)
	i := slices.IndexFunc(w.askers, func(a *asker) bool { return a.id == id && a.iface == iface })
	if i < 0 {
		if len(w.askers) == maxAskers || len(w.node.Rates(iface)) == 0 {
			return nil
		}
		i, w.askers = len(w.askers), append(w.askers, &asker{id: id, iface: iface})
	}
	a := w.askers[i]
	if a.heard = now; a.train != train {
		a.train, a.arrivals, a.owed = train, a.arrivals[:0], false
	}
	return a
}

func (w *witness) expire(now mesh.Time) {
	w.askers = slices.DeleteFunc(w.askers, func(a *asker) bool { return now.Sub(a.heard) > askerExpiry })
}

func (w *witness) note(now mesh.Time, from mesh.NodeID, rx wire.Reception, m message) {
	a := w.find(now, from, rx.Iface, m.train)
	if a == nil {
		return
	}
	if len(a.arrivals) == 0 {
		a.first = now
	}
	i, found := slices.BinarySearchFunc(a.arrivals, m.index, func(a arrival, index uint8) int { return cmp.Compare(a.index, index) })
	if !found {
		a.arrivals = slices.Insert(a.arrivals, i, arrival{m.index, rx.Rate, rx.Signal, now.Sub(a.first)})
	}
}

func (w *witness) asked(now mesh.Time, from *forwarder.Heard, train trainID) error {
	a := w.find(now, from.Sender, from.Iface, train)
	if a == nil {
		return forwarder.ErrFull
	}
	a.owed = true
	return nil
}

func (w *witness) fill(now mesh.Time, b *wire.Builder) {
	w.expire(now)
	i := slices.IndexFunc(w.askers, func(a *asker) bool { return a.owed && a.iface == b.Iface })
	if i < 0 || now < w.quietUntil {
		return
	}
	a := w.askers[i]
	a.owed, w.askers = false, append(slices.Delete(w.askers, i, i+1), a) // The others go first next time.
	b.Rate = slowest(w.node.Rates(b.Iface))
	b.Add(Type, wire.UseProbe, message{kind: kindAnswer, to: a.id, train: a.train, arrivals: a.arrivals}.append(b.Scratch()))
	w.node.Receipts(b.Iface).Owe(a.id)
	w.quietUntil = now.Add(answerShare * w.node.AirRate(b.Iface, b.Rate).Cost(b.Size()))
}

func (w *witness) deadline(now mesh.Time) mesh.Time {
	if w.quietUntil > now && slices.ContainsFunc(w.askers, func(a *asker) bool { return a.owed }) {
		return w.quietUntil
	}
	return mesh.Never
}
