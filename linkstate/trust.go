package linkstate

import (
	"encoding/binary"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// nonceLife bounds how long an answer can be held back and still be believed.
	nonceLife = 2 * time.Minute
	// Each frame heard from a stranger buys a few challenges, so one who has left costs nothing.
	triesPerFrame, maxTries = 4, 12
	// After so many challenges in frames of their own, the rest ride in probes.
	quickChallenges = 60
	// A challenge is relayed when a fair link has left it unanswered for a while.
	relayAfter       = time.Second
	relayAfterFrames = 4
	// Once a second boot has proved to be a replay or a twin, it goes
	// unchallenged for calmPeriod unless the trusted boot falls silent.
	calmPeriod  = 30 * time.Second
	calmSilence = time.Second
)

// nonce is the number that a neighbour must echo. Zero is none.
type nonce uint64

const nonceSize = 8

func (n nonce) append(b []byte) []byte { return binary.BigEndian.AppendUint64(b, uint64(n)) }

// trust says whether a neighbour's frames are fresh, after RFC 8967. There is one
// challenge whatever the number of boots heard, and only an answer changes the
// trusted boot, so replays neither use memory nor displace anything.
type trust struct {
	trusted        bool
	boot, previous mesh.BootID
	window         window
	calmUntil      mesh.Time
	challenge      challenge
	// unanswered is set once a challenge has had to be relayed.
	unanswered bool
}

type challenge struct {
	nonce       nonce
	since, last mesh.Time
	// tries is how many more times to send it, and sent how many times it was.
	tries, sent int
	// The stranger's frames so far, and the counters of the first and the last.
	frames        int
	first, newest wire.Counter
	// relayed is whether it belongs in the advertisement, and flooded whether it is there.
	relayed, flooded bool
}

// meet handles a frame of a boot that is not trusted, and reports whether it now is.
func (s *State) meet(now mesh.Time, o *port, p *peer, h wire.Header, body []byte) bool {
	for rest := body; len(rest) > 0; {
		var t wire.Type
		var message []byte
		if t, message, rest, _ = wire.NextMessage(rest); t == typeAnswer && s.receiveAnswers(now, p, h.Boot, message) {
			p.previous, p.boot, p.trusted, p.window = p.boot, h.Boot, true, windowAt(h.Counter)
			p.met, p.repair = now, repair{}
			for i := range p.estimates {
				p.estimates[i].based = false
			}
			return true
		}
	}
	// Two strangers must answer each other, or neither could ever be trusted.
	for len(body) > 0 {
		var t wire.Type
		var message []byte
		if t, message, body, _ = wire.NextMessage(body); t == typeChallenge {
			_ = s.receiveChallenges(now, h.Sender, message) // The frame is refused in any case.
		}
	}
	if !p.trusted {
		p.port, p.lastHeard = o, now
	} else if now < p.calmUntil && now.Sub(p.lastHeard) < max(calmSilence, 2*p.interval) {
		return false
	}
	c := &p.challenge
	if c.nonce == 0 {
		*c = challenge{nonce: nonce(s.rand.Uint64() | 1), since: now, first: h.Counter}
	}
	if c.frames == 0 || h.Counter > c.newest {
		c.frames, c.newest = c.frames+1, h.Counter
	}
	c.last, c.tries = now, min(c.tries+triesPerFrame, maxTries)
	if c.sent < quickChallenges {
		s.greetSoon(now, p.port)
	}
	return false
}

// receiveAnswers reports whether the message answers the challenge to p, and
// if so ends the challenge.
func (s *State) receiveAnswers(now mesh.Time, p *peer, boot mesh.BootID, message []byte) bool {
	if p.challenge.nonce == 0 || now.Sub(p.challenge.since) > nonceLife {
		return false
	}
	for ; len(message) >= nonceSize; message = message[nonceSize:] {
		if nonce(binary.BigEndian.Uint64(message)) == p.challenge.nonce {
			if p.trusted && (boot == p.boot || boot == p.previous) {
				p.calmUntil = now.Add(calmPeriod)
			}
			p.challenge = challenge{}
			return true
		}
	}
	return false
}

// reviewChallenge expires a challenge, or marks it for the advertisement, which
// reaches a neighbour who cannot hear this node.
func (p *peer) reviewChallenge(now mesh.Time) {
	c := &p.challenge
	switch age := now.Sub(c.since); {
	case c.nonce == 0:
	case age > nonceLife:
		*c = challenge{}
	case age >= relayAfter && c.frames >= relayAfterFrames && (!p.trusted || p.lastHeard < c.since):
		c.relayed = c.relayed || float64(c.frames) >= minDelivery*float64(c.newest-c.first)
		p.unanswered = p.unanswered || c.relayed
	}
}
