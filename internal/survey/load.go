package survey

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A burst lasts about burstTime, which the mesh's own packets can share or wait out.
	burstTime   = 50 * time.Millisecond
	leastBurst  = 4
	leastBursts = 3
)

// load measures what bursts of full frames deliver, by the far node's clock.
type load struct {
	rate mesh.Rate
	// traffic is the mesh's airtime when the bursts began.
	began   mesh.Time
	traffic time.Duration

	sent, heard int
	// Between each burst's first and last arrival, spanned frames were sent in span.
	spanned int
	span    time.Duration
}

func (l *load) next(size int, air airRates) []trial {
	if l.rate == 0 {
		return nil
	}
	return slices.Repeat([]trial{{rate: l.rate, size: size}}, min(max(int(burstTime/air(l.rate).Cost(size)), leastBurst), maxTrain))
}

func (l *load) take(trials []trial, arrivals []arrival) {
	l.sent, l.heard = l.sent+len(trials), l.heard+len(arrivals)
	if len(arrivals) > 1 {
		first, last := arrivals[0], arrivals[len(arrivals)-1]
		l.spanned, l.span = l.spanned+int(last.index-first.index), l.span+max(0, last.after-first.after)
	}
}

// result returns nil if too little arrived to be timed.
func (l *load) result(now mesh.Time, traffic time.Duration, plan Plan, air airRates) *Goodput {
	if l.span == 0 {
		return nil
	}
	// A driver that hands frames over late can make them seem faster than the air.
	cost := air(l.rate).Cost(plan.FullFrame).Seconds()
	each, delivery := max(cost, l.span.Seconds()/float64(l.spanned)), float64(l.heard)/float64(l.sent)
	return &Goodput{
		Rate: air(l.rate), Kbps: round(delivery*float64(8*plan.Payload)/each/1000, 0), Delivery: round(delivery, 3),
		Waiting: round(1-cost/each, 3), MeshTraffic: round(min(1, float64(traffic-l.traffic)/float64(max(1, now.Sub(l.began)))), 3),
	}
}
