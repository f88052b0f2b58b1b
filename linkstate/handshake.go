package linkstate

import (
	"time"

	"github.com/soarmesh/soarmesh/internal/session"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Frames of challenges and answers are at least minHandshakeGap apart, and take
// at most handshakePeak of the channel when everyone sends them.
const minHandshakeGap, handshakePeak = 40 * time.Millisecond, 0.12

// handshaker sends one interface's challenges and answers.
type handshaker struct {
	*port
	answers  session.Responder
	at, next mesh.Time
}

func (h *handshaker) soon(now mesh.Time) {
	if h.at == mesh.Never {
		// Everyone who heard a newcomer has a challenge for it.
		h.schedule(&h.at, max(h.between(now, 0, 4*time.Millisecond), h.next))
	}
}

func (h *handshaker) answer(now mesh.Time, to mesh.NodeID, nonce session.Nonce, tries int) {
	if h.up {
		h.answers.Add(to, nonce, tries)
		h.soon(now)
	}
}

// answerRelayed takes a challenge from a node's advertisement, or its withdrawal.
func (h *handshaker) answerRelayed(now mesh.Time, from mesh.NodeID, value []byte) {
	if len(value) >= session.NonceSize {
		h.answer(now, from, session.Nonce(value), session.RelayedAnswers)
	} else {
		h.answers.Cancel(from)
	}
}

// pending reports whether anything waits. If urgent, it must deserve a frame of its own.
func (h *handshaker) pending(urgent bool) bool {
	for n := range h.heard() {
		if n.session.Pending(urgent) {
			return true
		}
	}
	return h.answers.Pending(urgent)
}

func (h *handshaker) fill(now mesh.Time, b *wire.Builder) {
	if !h.pending(true) {
		h.at = mesh.Never
		return
	}
	if h.at = h.handshakes.ready(now, h.share(handshakeShare)); h.at > now {
		return
	}
	b.Rate = h.rates[0]
	h.add(b)
	airtime := h.airtime(b.Rate, b.Size())
	h.handshakes.spend(airtime)
	h.next = h.about(now, max(minHandshakeGap, scale(airtime, 1/h.share(handshakePeak))))
	h.at = h.next
}

// add adds the answers and challenges that fit. It starts at random, so that all get a turn.
func (h *handshaker) add(b *wire.Builder) {
	h.answers.Fill(b, h.rand)
	all := h.neighbors.all
	if len(all) == 0 {
		return
	}
	message, start := b.Scratch(), h.rand.IntN(len(all))
	room := min(session.MaxPerFrame, b.Room()/session.ChallengeSize)
	for i := 0; i < len(all) && room > 0; i++ {
		if n := all[(start+i)%len(all)]; n.port == h.port && n.session.Pending(false) {
			message, room = n.session.AppendChallenge(message, n.id, n.iface), room-1
		}
	}
	if len(message) > 0 {
		b.Add(session.TypeChallenge, wire.UseProbe, message)
	}
}
