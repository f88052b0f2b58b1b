package pacing

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// feed keeps a card's Lead of frames at MCS 7 in it, on a channel of which others take a
// share. Each frame is reported after a delay. It returns the share of the free channel
// that was used, and the longest that a frame waited in the last second.
func feed(c *Card, others float64, delay time.Duration, report func(now mesh.Time, n wire.Counter, left mesh.Time)) (used float64, waited time.Duration) {
	const span = 4 * time.Second
	rate := mesh.MCS(7)
	cost := rate.Cost(frameSize)
	real := time.Duration(float64(cost) / (1 - others))
	var left []mesh.Time
	busy, reported := mesh.Time(0), 0
	for now := mesh.Time(1); now < mesh.Time(span); now = now.Add(20 * time.Microsecond) {
		for ; reported < len(left) && left[reported].Add(delay) <= now; reported++ {
			report(now, wire.Counter(reported+1), left[reported])
		}
		for c.Release(now) {
		}
		for time.Duration(len(c.held)-1)*cost < c.Lead() {
			busy = max(busy, now).Add(real)
			left = append(left, busy)
			c.Add(now, wire.Counter(len(left)), rate, frameSize, false)
			if now > mesh.Time(span-time.Second) {
				waited = max(waited, busy.Sub(now))
			}
		}
	}
	return float64(reported) * float64(real) / float64(span), waited
}

func TestALateEchoKeepsTheCardFull(t *testing.T) {
	for _, others := range []float64{0, 0.3} {
		var c Card
		used, waited := feed(&c, others, 3*time.Millisecond, func(now mesh.Time, n wire.Counter, _ mesh.Time) { c.Echo(now, n) })
		if used < 0.95 || waited > 8*time.Millisecond || c.Mode() != ByEcho {
			t.Errorf("others %v: used %.2f of the channel, and frames waited %v, paced by %s", others, used, waited, c.Mode())
		}
	}
}

func TestReceiptsTellAPacedCardOfOtherNetworks(t *testing.T) {
	for _, others := range []float64{0, 0.3, 0.6} {
		c := Card{silent: true}
		used, waited := feed(&c, others, 2*time.Millisecond, func(_ mesh.Time, n wire.Counter, left mesh.Time) {
			if n%30 == 0 {
				c.Confirm(n, left)
			}
		})
		if used < 0.95 || waited > 12*time.Millisecond {
			t.Errorf("others %v: used %.2f of the channel, and frames waited %v", others, used, waited)
		}
	}
}
