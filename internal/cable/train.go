package cable

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A test begins at firstTrial, or at retestGain times the known capacity. Each train
	// that passes unhindered is followed by one trialGain times as fast.
	firstTrial            = 500 * mesh.Kbps
	retestGain, trialGain = 1.5, 3
	// A train lasts trainTime, within these sizes, and has at least leastFrames.
	trainTime             = 32 * time.Millisecond
	leastTrain, mostTrain = 2400, 48000
	leastFrames           = 12
	largestPadding        = 1400
	// The last mark is the likeliest to be dropped.
	endMarks = 3
	// A train that lost its first mark is sent again, so many times in a test.
	mostSpoilt = 8
	// A train is hindered if it arrives this much longer than it left.
	hinderedBy, hinderedSlack = 1.15, 500 * time.Microsecond
	trainTimeout              = 3 * time.Second
	// The time between tests doubles. A shaper with a deep burst fools every one, and
	// traffic must then find it out again.
	firstRetest, lastRetest = 4 * time.Second, 2 * time.Minute
)

var padding [largestPadding]byte

// test finds a cable's capacity with ever faster trains of padding.
type test struct {
	due mesh.Time
	gap time.Duration

	// trial is the present train's rate, or zero between tests.
	trial        mesh.Capacity
	began        mesh.Time
	frames, size int
	// sent counts the train's frames, and after them its end marks.
	sent   int
	marked bool
	first  reading
	// least is the capacity that the trains have shown so far. It takes two hindered ones
	// in a row to end the test, since a host may have hiccuped.
	least    mesh.Capacity
	hindered bool
	spoilt   int
}

func (t *test) begin(now mesh.Time, trial mesh.Capacity) {
	t.gap = min(max(2*t.gap, firstRetest), lastRetest)
	t.due, t.least, t.hindered, t.spoilt = now.Add(t.gap), 0, false, 0
	t.beginTrain(now, trial)
}

func (t *test) beginTrain(now mesh.Time, trial mesh.Capacity) {
	bytes := min(max(int(float64(trial)*trainTime.Seconds()/8), leastTrain), mostTrain)
	t.size = min(bytes/leastFrames, largestPadding)
	t.trial, t.began, t.frames, t.sent, t.marked, t.first = trial, now, bytes/t.size, 0, false, reading{}
}

// postpone ends or puts off the test of a cable that traffic is measuring.
func (t *test) postpone(now mesh.Time) {
	t.trial, t.due = 0, now.Add(max(t.gap, firstRetest))
}

// running gives up a train of which nothing came back.
func (t *test) running(now mesh.Time) bool {
	if now.Sub(t.began) > trainTimeout {
		t.trial = 0
	}
	return t.trial != 0
}

// next returns when the train's next frame is due.
func (t *test) next() mesh.Time {
	if t.trial == 0 || t.sent >= t.frames+endMarks {
		return mesh.Never
	}
	places := t.sent + max(0, t.sent-t.frames)*t.frames/8
	return t.began.Add(t.trial.Time(places * t.size))
}

// fill leaves the first third of a train unmeasured, to use up a shaper's burst.
func (t *test) fill(now mesh.Time, b *wire.Builder, p *peer) {
	switch {
	case t.sent == t.frames/3 && !t.marked:
		p.addMark(now, b, trainBegins)
		t.marked = true
		return
	case t.sent >= t.frames:
		p.addMark(now, b, trainEnds)
	default:
		const framing = packetOverhead + wire.Overhead + wire.MessageOverhead
		p.padded = b.Add(typePadding, wire.UseProbe, padding[:min(t.size-framing, b.Room())])
	}
	t.sent++
}

// take uses the report of a train's mark, and returns the capacity once the test is done.
func (t *test) take(now mesh.Time, r reading, g *gauge) (capacity mesh.Capacity, done bool) {
	if t.trial == 0 || r.sent.since(stampOf(t.began)) <= 0 {
		return 0, false
	}
	if r.purpose == trainBegins {
		t.first = r
		return 0, false
	}
	s := between(t.first, r)
	switch slack := hinderedSlack + 2*g.jitter; {
	case t.first.purpose != trainBegins:
		if t.spoilt++; t.spoilt > mostSpoilt {
			t.trial = 0
			return 0, false
		}
	case float64(s.arriving-slack) <= hinderedBy*float64(s.sending) && !s.overflowed(g.usualLoss(), t.size):
		if t.trial >= mesh.FullCapacity {
			t.trial = 0
			return mesh.FullCapacity, true
		}
		// A shaper's burst may have let it pass.
		t.least, t.hindered, t.trial = s.carried()/2, false, t.trial*trialGain
	case t.hindered:
		t.trial = 0
		return max(t.least, s.carried()), true
	default:
		t.least, t.hindered = max(t.least, s.carried()), true
	}
	t.beginTrain(now, t.trial)
	return 0, false
}
