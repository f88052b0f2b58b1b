package liveness

import (
	"maps"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	ms    = time.Millisecond
	start = mesh.Time(time.Hour)
)

type heard map[mesh.NodeID]mesh.Time

func (h heard) LastHeard(id mesh.NodeID) (mesh.Time, bool) {
	at, ok := h[id]
	return at, ok
}

// missesUntilSilent sends node 1 a frame each millisecond, and gives each a timeout.
func missesUntilSilent(t *Tracker, delivery float64, timeout time.Duration) (misses int) {
	for sent := start; !t.Silent(1) && misses < 1000; sent = sent.Add(ms) {
		t.Missed(sent.Add(timeout), 1, sent, delivery)
		misses++
	}
	return misses
}

func TestHowManyMissesMakeANeighbourSilent(t *testing.T) {
	for name, c := range map[string]struct {
		tracker  Tracker
		delivery float64
		timeout  time.Duration
		want     int
	}{
		"a perfect link":          {Tracker{}, 1, ms, 6},
		"a weak link":             {Tracker{}, 0.2, ms, 46},
		"no way back":             {Tracker{}, 0, ms, 1000},
		"four at a time":          {Tracker{}, 1, 4 * ms, 21},
		"four at a time, counted": {Tracker{CountOverlaps: true}, 1, 4 * ms, 6},
		"a least silence":         {Tracker{MinSilence: 50 * ms}, 1, ms, 50},
	} {
		c.tracker.Links = heard{}
		if got := missesUntilSilent(&c.tracker, c.delivery, c.timeout); got != c.want {
			t.Errorf("%s: %d misses, want %d", name, got, c.want)
		}
	}
}

func TestAnyFrameFromANeighbourRestartsTheCount(t *testing.T) {
	links := heard{}
	tracker := Tracker{Links: links}
	for i := range 100 {
		sent := start.Add(time.Duration(i) * ms)
		if i%6 == 0 {
			links[1] = sent
		}
		tracker.Missed(sent.Add(ms), 1, sent, 1)
		if tracker.AnySilent() {
			t.Fatalf("silent after frame %d", i)
		}
	}
}

func TestASilenceEndsWithAFrameOrWithTime(t *testing.T) {
	last := start.Add(6 * ms)
	for name, c := range map[string]struct {
		heard, now mesh.Time
		silent     bool
	}{
		"heard before": {start - 1, last.Add(Expiry), true},
		"heard since":  {last, last, false},
		"expired":      {start - 1, last.Add(Expiry + 1), false},
	} {
		links := heard{}
		tracker := Tracker{Links: links}
		missesUntilSilent(&tracker, 1, ms)
		version := tracker.Version()
		links[1] = c.heard
		tracker.Refresh(c.now)
		if tracker.Silent(1) != c.silent || version == 0 || (tracker.Version() == version) != c.silent {
			t.Errorf("%s: silent %v, version %d and then %d", name, tracker.Silent(1), version, tracker.Version())
		}
	}
}

func TestAMarkNeedsSilenceAndNeverShortensOne(t *testing.T) {
	tracker := Tracker{Links: heard{2: start}}
	tracker.MarkSilent(start, 1, start, time.Second)
	tracker.MarkSilent(start, 1, start, ms)
	tracker.MarkSilent(start, 2, start, time.Second)
	tracker.Missed(start, 3, start, 1)
	if got := maps.Collect(tracker.AllSilent()); !maps.Equal(got, heard{1: start.Add(time.Second)}) || tracker.Version() != 1 {
		t.Errorf("silent: %v, version %d", got, tracker.Version())
	}
}

func TestTheTableIsBoundedAndFreesItself(t *testing.T) {
	tracker := Tracker{Links: heard{}}
	for id := range mesh.NodeID(10 * maxSuspects) {
		tracker.MarkSilent(start, id, start, ms)
	}
	if len(tracker.suspects) != maxSuspects {
		t.Errorf("%d records", len(tracker.suspects))
	}
	later := start.Add(time.Second)
	tracker.MarkSilent(later, 9999, later, ms)
	if !tracker.Silent(9999) {
		t.Error("expired records kept a new one out")
	}
}
