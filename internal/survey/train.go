package survey

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A survey takes at most one part in airShare of the air.
	airShare = 4
	// A frame that finds the card empty can be timed, so it waits this long for that.
	emptyCardWait = 20 * time.Millisecond
	// A query is repeated after queryGap, until the far node has been silent for patience.
	queryGap = 100 * time.Millisecond
	patience = 5 * time.Second
)

// trial is one frame of a train.
type trial struct {
	rate mesh.Rate
	size int
	// counter is set once it is sent.
	counter wire.Counter
}

// train is a run of trials, which may be empty, and then the query about them.
type train struct {
	id     trainID
	trials []trial
	// gap is the least time from one trial to the next. With none they go as one burst.
	gap time.Duration
	// sent counts the trials sent, and rest is the pause that a burst has earned.
	sent int
	rest time.Duration
}

func (t *train) inBurst() bool { return t.gap == 0 && t.sent > 0 && t.sent < len(t.trials) }

func (s *Survey) fill(now mesh.Time, b *wire.Builder) {
	if b.Iface != s.plan.Iface || now < s.at {
		return
	}
	t, alone := &s.train, s.node.InCard(b.Iface) == 0
	if !alone && !t.inBurst() && now < s.at.Add(emptyCardWait) {
		return
	}
	if t.sent == len(t.trials) {
		b.Rate = slowest(s.rates)
		b.Add(Type, wire.UseProbe, message{kind: kindQuery, to: s.plan.To, train: t.id}.append(b.Scratch()))
		s.at = now.Add(queryGap)
		return
	}
	next := &t.trials[t.sent]
	// The frame is left no room, so that no ACK is lost with it.
	b.Reset(b.Iface, b.Counter, next.size)
	b.Rate, next.counter = next.rate, b.Counter
	m := message{kind: kindTrial, to: s.plan.To, train: t.id, index: uint8(t.sent), asked: next.rate}.append(b.Scratch())
	b.Add(Type, wire.UseProbe, append(m, make([]byte, b.Room()-len(m))...))

	t.sent++
	s.giveUp = now.Add(t.gap + patience)
	cost := s.airRate(next.rate).Cost(next.size)
	if t.gap == 0 {
		s.at, t.rest = now, t.rest+airShare*cost
		return
	}
	s.at = now.Add(max(t.gap, airShare*cost))
	if alone {
		s.pollEcho()
		s.echoes.await(now, *next)
	}
}

func (s *Survey) answered(now mesh.Time, from *forwarder.Heard, m message) {
	t := &s.train
	if from.Sender != s.plan.To || from.Iface != s.plan.Iface || m.train != t.id || t.sent < len(t.trials) {
		return
	}
	if n := len(m.arrivals); n > 0 && int(m.arrivals[n-1].index) >= len(t.trials) {
		return
	}
	s.answers += from.Rate.Airtime(from.Size)
	s.take(m.arrivals)
	s.at, s.giveUp = now.Add(max(t.rest, trainGap)), now.Add(t.rest+patience)
	s.planTrain(now)
}

func (s *Survey) pollEcho() {
	if card := s.node.Card(s.plan.Iface); card != nil {
		s.echoes.take(card.LastEcho())
	}
}

func (s *Survey) advance(now mesh.Time) {
	if s.pollEcho(); now >= s.giveUp {
		s.phase, s.err = ended, ErrSilent
	}
}

func (s *Survey) deadline(now mesh.Time) mesh.Time {
	for _, at := range []mesh.Time{s.at, s.at.Add(emptyCardWait)} {
		if at > now {
			return min(at, s.giveUp)
		}
	}
	return s.giveUp
}
