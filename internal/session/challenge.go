package session

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Each untrusted frame buys a few challenges, so a sender that has left costs nothing.
	triesPerFrame, maxTries = 4, 12
	// After so many challenges in frames of their own, the rest ride in probes.
	quickChallenges = 60
	// A challenge is relayed when a usable link has left it unanswered for a while.
	relayAfter, relayFrames, relayDelivery = time.Second, 4, 0.08
)

// A challenge is an identity, an interface and a nonce, and an answer is the nonce.
// A frame holds at most MaxPerFrame of each.
const NonceSize, ChallengeSize, MaxPerFrame = 8, 6 + 1 + NonceSize, 24

// Nonce is the random number that a neighbour must echo.
type Nonce [NonceSize]byte

type challenge struct {
	open        bool
	nonce       Nonce
	since, last mesh.Time
	// tries is how many more times to send it, and sent how many times it was.
	tries, sent int
	// The untrusted frames so far, and the counters of the first and the last.
	frames        int
	first, newest wire.Counter
	// relayed is whether it belongs in the advertisement, and flooded whether it is there.
	relayed, flooded bool
}

// Challenge notes an untrusted frame, and reports whether a challenge should go out
// soon. The trusted boot, which probes once an interval, has been quiet for silence.
func (s *Session) Challenge(now mesh.Time, counter wire.Counter, silence, interval time.Duration, rng *rand.Rand) bool {
	if s.trusted && now < s.holdUntil && silence < max(holdSilence, 2*interval) {
		return false
	}
	c := &s.challenge
	if !c.open {
		*c = challenge{open: true, since: now, first: counter}
		binary.BigEndian.PutUint64(c.nonce[:], rng.Uint64()|1)
	}
	if c.frames == 0 || counter > c.newest {
		c.frames, c.newest = c.frames+1, counter
	}
	c.last, c.tries = now, min(c.tries+triesPerFrame, maxTries)
	return s.Pending(true)
}

// Pending reports whether a challenge waits. If urgent, it must deserve a frame of its own.
func (s *Session) Pending(urgent bool) bool {
	return s.challenge.tries > 0 && (!urgent || s.challenge.sent < quickChallenges)
}

// AppendChallenge appends the pending challenge, and counts it as sent.
func (s *Session) AppendChallenge(b []byte, to mesh.NodeID, iface mesh.Iface) []byte {
	c := &s.challenge
	c.tries, c.sent = c.tries-1, c.sent+1
	return append(append(wire.AppendID(b, to), byte(iface)), c.nonce[:]...)
}

// LastChallenged returns when a frame last renewed the open challenge, or zero.
func (s *Session) LastChallenged() mesh.Time { return s.challenge.last }

// Review expires the challenge, or marks it to be relayed in the advertisement,
// which reaches a neighbour who cannot hear this node.
func (s *Session) Review(now, lastHeard mesh.Time) {
	c := &s.challenge
	switch age := now.Sub(c.since); {
	case !c.open:
	case age > nonceLife:
		*c = challenge{}
	case age >= relayAfter && c.frames >= relayFrames && (!s.trusted || lastHeard < c.since):
		c.relayed = c.relayed || float64(c.frames) >= relayDelivery*float64(c.newest-c.first)
		s.unanswered = s.unanswered || c.relayed
	}
}

// Unanswered reports whether a challenge has ever had to be relayed.
func (s *Session) Unanswered() bool { return s.unanswered }

// RelayPending reports whether the challenge waits for the next advertisement.
func (s *Session) RelayPending() bool { return s.challenge.relayed && !s.challenge.flooded }

// Relay returns the nonce to advertise, if there is one.
func (s *Session) Relay() (Nonce, bool) {
	s.challenge.flooded = s.challenge.relayed
	return s.challenge.nonce, s.challenge.relayed
}
