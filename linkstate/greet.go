package linkstate

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Greetings, the frames of challenges and answers, are at least minGreetGap
	// apart, and take at most greetPeak of the channel when everyone sends them.
	minGreetGap = 40 * time.Millisecond
	greetPeak   = 0.12
	// maxGreetings is the most challenges, and the most answers, in one frame.
	maxGreetings = 24
	// An answer is sent quickAnswers times at once, and then rides in probes.
	quickAnswers   = 3
	directAnswers  = 6
	relayedAnswers = 40
	maxAnswers     = MaxNeighbors
	// A replayed challenge must not push out the same neighbour's live one.
	answersPerNode = 3
)

type answer struct {
	to          mesh.NodeID
	nonce       nonce
	tries, sent int
}

// greeter sends one interface's challenges and answers.
type greeter struct {
	answers            []answer
	greetAt, nextGreet mesh.Time
}

func (s *State) greetSoon(now mesh.Time, o *port) {
	if o.greetAt == mesh.Never {
		// Everyone who heard a newcomer has a challenge for it.
		o.schedule(&o.greetAt, max(s.between(now, 0, 4*time.Millisecond), o.nextGreet))
	}
}

func (s *State) receiveChallenges(now mesh.Time, from mesh.NodeID, message []byte) error {
	if len(message)%(endpointSize+nonceSize) != 0 {
		return wire.ErrMalformed
	}
	for r := wire.NewReader(message); r.Len() > 0; {
		if to, n := readEndpoint(&r), nonce(r.Uint64()); to.id == s.id {
			s.answer(now, to.iface, answer{to: from, nonce: n, tries: directAnswers})
		}
	}
	return nil
}

// answerRelayed starts and stops the answers that a node's update asks for.
func (s *State) answerRelayed(now mesh.Time, u update) {
	for f := range u.changes.all() {
		to, ok := f.about(kindChallenge)
		o := s.port(to.iface)
		if !ok || to.id != s.id || o == nil {
			continue
		}
		if len(f.value()) >= nonceSize {
			s.answer(now, to.iface, answer{to: u.key.node(), nonce: nonce(binary.BigEndian.Uint64(f.value())), tries: relayedAnswers})
		} else {
			o.answers = slices.DeleteFunc(o.answers, func(a answer) bool { return a.to == u.key.node() })
		}
	}
}

func (s *State) answer(now mesh.Time, iface mesh.Iface, a answer) {
	o := s.port(iface)
	if o == nil || !o.up {
		return
	}
	oldest, count := 0, 0
	for i, old := range slices.Backward(o.answers) {
		if old.to == a.to && old.nonce == a.nonce {
			a.tries = max(a.tries, old.tries)
			oldest, count = i, answersPerNode
			break
		} else if old.to == a.to {
			oldest, count = i, count+1
		}
	}
	if count >= answersPerNode || len(o.answers) >= maxAnswers {
		o.answers = slices.Delete(o.answers, oldest, oldest+1)
	}
	o.answers = append(o.answers, a)
	s.greetSoon(now, o)
}

func (s *State) fillGreeting(now mesh.Time, o *port, b *wire.Builder) {
	o.greetAt = mesh.Never
	if !s.greetingWaits(o) {
		return
	}
	if ready := o.greetings.ready(now, o.share(greetShare)); ready > now {
		o.greetAt = ready
		return
	}
	b.Rate = o.rates[0]
	s.addGreetings(o, b)
	airtime := o.airtime(b.Rate, b.Size())
	o.greetings.spend(airtime)
	o.nextGreet = s.about(now, max(minGreetGap, scale(airtime, 1/o.share(greetPeak))))
	o.greetAt = o.nextGreet
}

// greetingWaits reports whether anything deserves a frame of its own.
func (s *State) greetingWaits(o *port) bool {
	return slices.ContainsFunc(o.answers, func(a answer) bool { return a.sent < quickAnswers }) ||
		slices.ContainsFunc(s.peers, func(p *peer) bool {
			return p.port == o && p.challenge.tries > 0 && p.challenge.sent < quickChallenges
		})
}

// addGreetings adds the challenges and answers that wait and fit. Each list
// starts at random, so that all get a turn.
func (s *State) addGreetings(o *port, b *wire.Builder) {
	if n := len(o.answers); n > 0 {
		message, start := b.Scratch(), s.rand.IntN(n)
		for i := range min(n, maxGreetings, b.Room()/nonceSize) {
			a := &o.answers[(start+i)%n]
			message = a.nonce.append(message)
			a.tries, a.sent = a.tries-1, a.sent+1
		}
		if len(message) > 0 {
			b.Add(typeAnswer, wire.UseProbe, message)
		}
		o.answers = slices.DeleteFunc(o.answers, func(a answer) bool { return a.tries == 0 })
	}
	if n := len(s.peers); n > 0 {
		message, start := b.Scratch(), s.rand.IntN(n)
		room := min(maxGreetings, b.Room()/(endpointSize+nonceSize))
		for i := 0; i < n && room > 0; i++ {
			p := s.peers[(start+i)%n]
			if c := &p.challenge; p.port == o && c.tries > 0 {
				message = c.nonce.append(p.appendTo(message))
				c.tries, c.sent, room = c.tries-1, c.sent+1, room-1
			}
		}
		if len(message) > 0 {
			b.Add(typeChallenge, wire.UseProbe, message)
		}
	}
}
