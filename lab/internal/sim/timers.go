package sim

import (
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/agenda"
	"github.com/soarmesh/soarmesh/mesh"
)

type timers struct {
	agenda  agenda.Agenda
	actions []func()
	free    []timer
}

type timer int

func (t *timers) add(action func()) timer {
	if last := len(t.free) - 1; last >= 0 {
		id := t.free[last]
		t.free, t.actions[id] = t.free[:last], action
		return id
	}
	t.actions = append(t.actions, action)
	return timer(len(t.actions) - 1)
}

func (t *timers) set(id timer, at mesh.Time) { t.agenda.Set(int(id), at) }

func (t *timers) when(id timer) mesh.Time { return t.agenda.When(int(id)) }

func (t *timers) fire(id int) {
	t.agenda.Set(id, mesh.Never)
	t.actions[id]()
}

// After calls action once, when so much more time has passed.
func (s *Sim) After(d time.Duration, action func()) {
	var id timer
	id = s.timers.add(func() {
		s.timers.free = append(s.timers.free, id)
		action()
	})
	s.timers.set(id, s.now.Add(max(0, d)))
}

// clock is one node's view of time: it read base at the true time since, and
// gains skew seconds a second.
type clock struct {
	base, since mesh.Time
	skew        float64
}

func (c *clock) read(now mesh.Time) mesh.Time {
	return c.base + now - c.since + mesh.Time(c.skew*float64(now-c.since))
}

// reaches returns a true time at which the clock has just passed a reading.
func (c *clock) reaches(reading mesh.Time) mesh.Time {
	switch {
	case reading == mesh.Never:
		return mesh.Never
	case c.skew == 0:
		return c.since + reading - c.base
	}
	return c.since + mesh.Time(float64(reading-c.base)/(1+c.skew)) + 2
}
