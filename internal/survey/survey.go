package survey

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// How long a survey may be asked to take.
const (
	DefaultDuration = time.Minute
	MinDuration     = 3 * time.Second
	MaxDuration     = 5 * time.Minute
)

// CheckDuration refuses a time that a survey cannot take.
func CheckDuration(d time.Duration) error {
	if d < MinDuration || d > MaxDuration {
		return fmt.Errorf("a survey cannot take %v; give %v to %v", d, MinDuration, MaxDuration)
	}
	return nil
}

// Why a survey ended with no report.
var (
	ErrSilent  = fmt.Errorf("it gave no answer for %v; check with `soarctl neighbors` that each node still hears the other, or try again when no other node is surveying it", patience)
	ErrStopped = errors.New("the survey was stopped")
)

// Plan says what to survey.
type Plan struct {
	To       mesh.NodeID
	Iface    mesh.Iface
	Duration time.Duration
	// FullFrame holds one packet of Payload bytes. LongFrame, if longer, is the most that both radios take.
	FullFrame, Payload, LongFrame int
}

type phase uint8

// The phases, in order.
const (
	timing phase = iota
	sweeping
	bunching
	loading
	ended
)

var phases = [...]struct {
	name string
	// until is the share of the survey's time by which it should be over.
	until float64
}{timing: {"turnaround", 0.1}, sweeping: {"rates and sizes", 0.75}, bunching: {"receive batching", 0.75}, loading: {"goodput", 1}, ended: {"done", 1}}

const (
	trainGap = 20 * time.Millisecond
	// leastTimings fills the window of the receipts' samples.
	leastTimings = 16
)

// Survey is one survey at its near end. Only its node's goroutine may use it.
type Survey struct {
	node  Node
	plan  Plan
	rates []mesh.Rate
	began mesh.Time

	phase phase
	// trains counts those of this phase that have been answered.
	trains int
	train  train
	// at is when the next frame is due.
	at, giveUp mesh.Time

	turnarounds []time.Duration
	table       table
	echoes      echoes
	bunches     bunches
	load        load
	// answers is the airtime of the far node's answers so far.
	answers time.Duration

	report *Report
	err    error
}

func newSurvey(now mesh.Time, node Node, plan Plan, first trainID) *Survey {
	s := &Survey{node: node, plan: plan, rates: node.Rates(plan.Iface), began: now, at: now, giveUp: now.Add(patience)}
	s.train.id, s.table = first, newTable(s.rates, plan)
	return s
}

// take gives the answer about a train to the phase that sent it.
func (s *Survey) take(arrivals []arrival) {
	s.trains++
	switch s.phase {
	case timing:
		if least, ok := s.node.Receipts(s.plan.Iface).LeastTurnaround(s.plan.To); ok {
			s.turnarounds = append(s.turnarounds, least)
		}
	case sweeping:
		s.table.take(s.train.trials, arrivals)
	case bunching:
		s.bunches.take(s.train.trials, arrivals, s.airRate)
	case loading:
		s.load.take(s.train.trials, arrivals)
	}
}

// planTrain makes the next train, of this phase or a later one. Each phase does its least
// even when the survey is behind time.
func (s *Survey) planTrain(now mesh.Time) {
	for ; s.phase < ended; s.phase, s.trains = s.phase+1, 0 {
		left := s.began.Add(time.Duration(float64(s.plan.Duration) * phases[s.phase].until)).Sub(now)
		t, more := train{id: s.train.id + 1}, false
		switch s.phase {
		case timing:
			more = left > 0 || s.trains < leastTimings
		case sweeping:
			if t.trials, t.gap = s.table.next(left); len(t.trials) == 0 {
				s.table.findImposed()
			}
		case bunching:
			t.trials = s.bunches.next(s.table.usable(s.airRate), s.plan.FullFrame, s.airRate)
		case loading:
			if s.trains == 0 {
				s.load = load{rate: s.table.best(s.airRate), began: now, traffic: s.traffic()}
			}
			if left > 0 || s.trains < leastBursts {
				t.trials = s.load.next(s.plan.FullFrame, s.airRate)
			}
		}
		if more || len(t.trials) > 0 {
			s.train = t
			return
		}
	}
	s.report = s.conclude(now)
}

// airRate returns the rate that a trial really has.
func (s *Survey) airRate(asked mesh.Rate) mesh.Rate {
	if heard := s.table.heardAs(asked); heard != 0 {
		return heard
	}
	return s.node.AirRate(s.plan.Iface, asked)
}

func (s *Survey) traffic() time.Duration { return s.node.Traffic() - s.answers }

func (s *Survey) conclude(now mesh.Time) *Report {
	r := &Report{
		Format: format, Version: version, Seconds: round(now.Sub(s.began).Seconds(), 1),
		Signal: s.table.signal(), Rates: s.table.rows, Goodput: s.load.result(now, s.traffic(), s.plan, s.airRate),
	}
	echo, echoDelay := s.echoes.result(s.airRate)
	r.Echo, r.EchoDelay = echo, millisecondsOf(echoDelay)
	if len(s.turnarounds) > 0 && echo != "" {
		turnaround := quantile(s.turnarounds, lowQuantile)
		r.Turnaround = millisecondsOf(turnaround)
		r.Driver = inferDriver(turnaround, echo, echoDelay, s.bunches, s.table.imposed)
	}
	return r
}

// Progress is how far a survey has come.
type Progress struct {
	Phase string  `json:"phase"`
	Share float64 `json:"share"`
}

// Progress says what the survey is measuring.
func (s *Survey) Progress(now mesh.Time) Progress {
	p := phases[s.phase]
	return Progress{p.name, min(float64(now.Sub(s.began))/float64(s.plan.Duration), p.until)}
}

// Result returns neither a report nor an error while the survey runs. The report lacks
// what only the shell knows, which Report.Complete adds.
func (s *Survey) Result() (*Report, error) { return s.report, s.err }

// Stop ends the survey, if it has not ended. It sends no further frame.
func (s *Survey) Stop() {
	if s.phase != ended {
		s.phase, s.err = ended, ErrStopped
	}
}

// quantile sorts samples, of which there must be some.
func quantile(samples []time.Duration, q float64) time.Duration {
	slices.Sort(samples)
	return samples[int(q*float64(len(samples)-1))]
}
