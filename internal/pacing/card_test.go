package pacing

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const frameSize = 1500

var frameCost = mesh.Rate6.Cost(frameSize)

// saturate keeps three frames in a card for a span of virtual time. The radio
// really sends one each frameCost, and echo says when the driver reports it. It
// returns the frames written, and the most that ever waited in the driver.
func saturate(c *Card, start mesh.Time, span time.Duration, echo func(n wire.Counter, written, left mesh.Time) mesh.Time) (written, backlog int) {
	type report struct {
		at      mesh.Time
		counter wire.Counter
	}
	var reports []report
	busy, counter := start, wire.Counter(start/1000)
	for now := start; now < start.Add(span); {
		for len(reports) > 0 && reports[0].at <= now {
			c.Echo(now, reports[0].counter)
			reports = reports[1:]
		}
		for c.Release(now) {
		}
		for len(c.held) < 3 {
			counter++
			written++
			c.Add(now, counter, mesh.Rate6, frameSize, false)
			busy = max(busy, now).Add(frameCost)
			backlog = max(backlog, int(busy.Sub(now)/frameCost))
			if at := echo(counter, now, busy); at != mesh.Never {
				reports = append(reports, report{at, counter})
			}
		}
		if now = c.Deadline(); len(reports) > 0 {
			now = min(now, reports[0].at)
		}
	}
	return written, backlog
}

func onTime(_ wire.Counter, _, left mesh.Time) mesh.Time { return left }
func never(wire.Counter, mesh.Time, mesh.Time) mesh.Time { return mesh.Never }

func TestEveryKindOfDriverFillsTheChannelAndNoMore(t *testing.T) {
	const span = 10 * time.Second
	oneIn := func(n wire.Counter, invert bool) func(wire.Counter, mesh.Time, mesh.Time) mesh.Time {
		return func(counter wire.Counter, _, left mesh.Time) mesh.Time {
			if (counter%n == 0) != invert {
				return left
			}
			return mesh.Never
		}
	}
	for name, c := range map[string]struct {
		echo   func(wire.Counter, mesh.Time, mesh.Time) mesh.Time
		pacing Mode
	}{
		"on time":        {onTime, ByEcho},
		"at once":        {func(_ wire.Counter, written, _ mesh.Time) mesh.Time { return written.Add(20 * time.Microsecond) }, EarlyEcho},
		"never":          {never, NoEcho},
		"one in ten":     {oneIn(10, false), NoEcho},
		"all but one in": {oneIn(10, true), ByEcho},
	} {
		var card Card
		written, backlog := saturate(&card, 1, span, c.echo)
		if share := float64(written) * float64(frameCost) / float64(span); share < 0.97 || backlog > 3 || card.Mode() != c.pacing {
			t.Errorf("echo %s: filled %.3f of the channel, with up to %d frames waiting, paced by %s", name, share, backlog, card.Mode())
		}
	}
}

func TestEchoesAreTrustedAgainWhenTheyReturn(t *testing.T) {
	var c Card
	saturate(&c, 1, time.Second, never)
	saturate(&c, mesh.Time(time.Second), time.Second, onTime)
	if c.Mode() != ByEcho || c.timeouts != 3 {
		t.Errorf("paced by %s after %d timeouts", c.Mode(), c.timeouts)
	}
}

func TestALateEchoFreesNoOtherFrame(t *testing.T) {
	var c Card
	c.Add(0, 1, mesh.Rate6, frameSize, false)
	now := c.Deadline()
	if c.Release(now-1) || !c.Release(now) {
		t.Fatal("the frame did not time out at its deadline")
	}
	c.Add(now, 2, mesh.Rate6, frameSize, false)
	now = now.Add(frameCost)
	if c.Echo(now, 1); c.Release(now) {
		t.Error("the echo of frame 1 freed frame 2")
	}
}

func TestAPacedFrameDefersToOthersUpToABound(t *testing.T) {
	c := Card{silent: true}
	c.Add(0, 1, mesh.Rate6, frameSize, false)
	c.Heard(mesh.Rate6, frameSize)
	if got, want := c.Deadline().Sub(0), frameCost+mesh.Rate6.Airtime(frameSize); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	for range 100 {
		c.Heard(mesh.Rate6, frameSize)
	}
	if got, want := c.Deadline().Sub(0), frameCost+maxDeferral; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestARefusedFrameHoldsItsPlaceForItsAirtime(t *testing.T) {
	var c Card
	c.Add(0, 1, mesh.Rate6, frameSize, true)
	if got := c.Deadline(); got.Sub(0) != frameCost || !c.Release(got) || c.timeouts != 0 {
		t.Errorf("freed at %v with %d timeouts", got, c.timeouts)
	}
}
