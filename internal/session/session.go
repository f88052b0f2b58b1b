// Package session decides whether a frame that wire.Sealer has authenticated is
// also fresh, after RFC 8967. A neighbour's boot is trusted once it has echoed a
// nonce, and from then on each of its counters is admitted once. Package
// linkstate finds the airtime for the challenges and answers.
package session

import (
	"errors"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// The messages of the handshake.
const TypeChallenge, TypeAnswer wire.Type = 2, 3

const (
	// nonceLife bounds how long an answer can be held back and still be accepted.
	nonceLife = 2 * time.Minute
	// Once a second boot has proved to be a replay or a twin, it goes unchallenged
	// for holdPeriod, unless the trusted boot is silent for holdSilence.
	holdPeriod, holdSilence = 30 * time.Second, time.Second
)

// Why an authentic frame was refused.
var (
	ErrReplay    = errors.New("replayed frame")
	ErrUntrusted = errors.New("frame of a sender that has not yet answered a challenge")
)

// Session is the trust in one interface of one neighbour. There is one challenge
// whatever the number of boots heard, and only an answer changes the trusted
// boot, so replays neither use memory nor displace anything.
type Session struct {
	trusted        bool
	boot, previous mesh.BootID
	window         window
	challenge      challenge
	holdUntil      mesh.Time
	unanswered     bool
}

// Trusted reports whether any boot has answered a challenge.
func (s *Session) Trusted() bool { return s.trusted }

// Admit returns nil for a fresh frame, and reports whether it is the first of its
// boot to be trusted. After ErrUntrusted the caller should Challenge the sender.
func (s *Session) Admit(now mesh.Time, h wire.Header, body []byte) (newBoot bool, err error) {
	if s.trusted && s.boot == h.Boot {
		if !s.window.admit(h.Counter) {
			return false, ErrReplay
		}
		return false, nil
	}
	for len(body) > 0 {
		t, message, rest, _ := wire.NextMessage(body)
		if t == TypeAnswer && s.ReceiveAnswers(now, h.Boot, message) {
			s.previous, s.boot, s.trusted, s.window = s.boot, h.Boot, true, windowAt(h.Counter)
			return true, nil
		}
		body = rest
	}
	return false, ErrUntrusted
}

// ReceiveAnswers reports whether the message answers the challenge, and if so ends it.
func (s *Session) ReceiveAnswers(now mesh.Time, boot mesh.BootID, message []byte) bool {
	if !s.challenge.open || now.Sub(s.challenge.since) > nonceLife {
		return false
	}
	for ; len(message) >= NonceSize; message = message[NonceSize:] {
		if Nonce(message) == s.challenge.nonce {
			if s.trusted && (boot == s.boot || boot == s.previous) {
				s.holdUntil = now.Add(holdPeriod)
			}
			s.challenge = challenge{}
			return true
		}
	}
	return false
}
