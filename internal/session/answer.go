package session

import (
	"math/rand/v2"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// How many times an answer is sent. After quickAnswers it rides in probes.
	DirectAnswers, RelayedAnswers, quickAnswers = 6, 40, 3
	// A replayed challenge must not push out the same neighbour's live one.
	answersPerNode, maxAnswers = 3, 128
)

type answer struct {
	to          mesh.NodeID
	nonce       Nonce
	tries, sent int
}

// Responder holds the answers that one of this node's interfaces owes.
type Responder struct{ answers []answer }

// ReadChallenges calls found for each challenge to one node in a message.
func ReadChallenges(message []byte, self mesh.NodeID, found func(mesh.Iface, Nonce)) error {
	if len(message)%ChallengeSize != 0 {
		return wire.ErrMalformed
	}
	for r := wire.NewReader(message); r.Len() > 0; {
		if to, iface, nonce := r.ID(), r.Uint8(), r.Bytes(NonceSize); to == self {
			found(mesh.Iface(iface), Nonce(nonce))
		}
	}
	return nil
}

// Add queues an answer, to be sent so many times.
func (r *Responder) Add(to mesh.NodeID, nonce Nonce, tries int) {
	oldest, count := 0, 0
	for i, old := range slices.Backward(r.answers) {
		if old.to == to && old.nonce == nonce {
			oldest, count, tries = i, answersPerNode, max(tries, old.tries)
			break
		} else if old.to == to {
			oldest, count = i, count+1
		}
	}
	if count >= answersPerNode || len(r.answers) >= maxAnswers {
		r.answers = slices.Delete(r.answers, oldest, oldest+1)
	}
	r.answers = append(r.answers, answer{to: to, nonce: nonce, tries: tries})
}

// Cancel drops the answers to a node.
func (r *Responder) Cancel(to mesh.NodeID) {
	r.answers = slices.DeleteFunc(r.answers, func(a answer) bool { return a.to == to })
}

// Pending reports whether an answer waits. If urgent, it must deserve a frame of its own.
func (r *Responder) Pending(urgent bool) bool {
	return slices.ContainsFunc(r.answers, func(a answer) bool { return !urgent || a.sent < quickAnswers })
}

// Fill adds the answers that fit. It starts at random, so that all get a turn.
func (r *Responder) Fill(b *wire.Builder, rng *rand.Rand) {
	n := len(r.answers)
	if n == 0 {
		return
	}
	message, start := b.Scratch(), rng.IntN(n)
	for i := range min(n, MaxPerFrame, b.Room()/NonceSize) {
		a := &r.answers[(start+i)%n]
		message = append(message, a.nonce[:]...)
		a.tries, a.sent = a.tries-1, a.sent+1
	}
	if len(message) > 0 {
		b.Add(TypeAnswer, wire.UseProbe, message)
	}
	r.answers = slices.DeleteFunc(r.answers, func(a answer) bool { return a.tries == 0 })
}
