package linkstate

import (
	"cmp"
	"math"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// weight is what a frame adds to its tally: 1 for a probe, 6 for a full packet.
func weight(size int) wire.Tally { return wire.Tally(1 + size/256) }

const (
	maxWeight = 1 + wire.MaxFrame/256

	// The long memory gives the estimate. The short one notices when it is out of date.
	longMemory, shortMemory = 2 * time.Minute, 2 * time.Second
	minLongFrames           = 64
	maxLongFrames           = 1500
	minShortFrames          = 12

	framesPerFade = 8

	// The first seconds of a start are full of collisions, and are soon forgotten.
	warmMemory = 4 * time.Second
	// collisionLoss is the share of frames that congestion is taken to cost.
	collisionLoss = 1.0 / 3

	// A link counts after minHits frames besides the first, which proves nothing:
	// the frames lost before it are unknown.
	minHits = 3
	// An estimate from fewer than sureFrames is marked down by one loss, unless
	// the link was that good before an outage.
	sureFrames = 12

	// A run of losses ends a link when its chance is below improbable. Losses come
	// in bursts, so no frame's chance of arriving is taken to be above bestChance.
	improbable = 1e-4
	bestChance = 0.8
)

// sample is a fading count of the frames sent, their weight, and the weight heard.
type sample struct{ frames, sent, heard float64 }

func (c *sample) add(frames, sent, heard float64) {
	c.frames, c.sent, c.heard = c.frames+frames, c.sent+sent, c.heard+heard
}

func (c *sample) delivery() float64 {
	if c.sent == 0 {
		return 0
	}
	return min(1, c.heard/c.sent)
}

// fade forgets with the given time constant, keeping from least to most frames.
func (c *sample) fade(elapsed, memory time.Duration, least, most float64) {
	if c.frames > least {
		c.limit(min(max(c.frames*fading(elapsed, memory), least), most))
	}
}

// limit makes the sample count for at most so many frames.
func (c *sample) limit(frames float64) {
	if keep := frames / c.frames; keep < 1 {
		c.frames, c.sent, c.heard = frames, c.sent*keep, c.heard*keep
	}
}

func fading(elapsed, memory time.Duration) float64 { return float64(memory) / float64(memory+elapsed) }

// estimate measures the delivery from one neighbour's interface at one rate.
type estimate struct {
	// asked is the rate in the header, and actual the rate on the air.
	asked, actual mesh.Rate
	// tally and counter are from the newest header or report, if based.
	based   bool
	tally   wire.Tally
	counter wire.Counter

	// fresh holds what has yet to be added to both memories, as was last done at folded.
	fresh, long, short sample
	folded             mesh.Time
	// pooled is the delivery once the link's other rates have had their say, and
	// pooledFrames what that evidence is worth.
	pooled, pooledFrames float64
	hits                 int
	lastHit              mesh.Time
	// former is the delivery before the last outage.
	former float64
	// run is the weight reported lost since the last hit, and atHit the delivery then.
	run, atHit float64
	// withheld hides the estimate until the next hit, because this rate or another failed.
	withheld bool
	// calm is the delivery from before the channel was congested. It lags one
	// review behind nextCalm, since congestion takes that long to show.
	calm, nextCalm float64
	congested      bool
	// shifted is set from a lasting change of signal until the next advertisement.
	shifted bool
	// What was last advertised, and under which rate.
	advertised   level
	advertisedAt mesh.Rate
}

// advance moves to a later tally, of which the last own was heard, and counts
// the rest as lost. It reports whether the step could be measured.
func (e *estimate) advance(tally, own wire.Tally, counter wire.Counter) bool {
	step, gap := tally-e.tally, counter-e.counter
	measured := e.based && e.hits > 0 && step >= own && gap < math.MaxUint16/maxWeight && wire.Counter(step) <= gap*maxWeight
	e.based, e.tally, e.counter = true, tally, counter
	if lost := float64(step - own); measured && lost > 0 {
		if e.run == 0 {
			e.atHit = e.long.delivery()
		}
		frames := max(1, min(float64(gap-1), lost/max(e.meanWeight(), float64(own))))
		e.fresh.add(frames, lost, 0)
		e.run += lost
	}
	return measured
}

func (e *estimate) meanWeight() float64 {
	return (e.long.sent + e.fresh.sent + 1) / (e.long.frames + e.fresh.frames + 1)
}

// hit counts a frame that arrived. If that ends a run of losses too long for
// chance, it returns how long the run lasted.
func (e *estimate) hit(now mesh.Time, h wire.Header, size int) (fade time.Duration) {
	own := weight(size)
	w := float64(own)
	if e.based && h.Counter < e.counter {
		e.fresh.heard += w // It was overtaken, and so counted as lost.
	} else if e.advance(h.Tally, own, h.Counter) {
		if e.failed(now, 0, 1) {
			fade = now.Sub(e.lastHit)
		}
		e.fresh.add(1, w, w)
	}
	e.hits, e.lastHit, e.run, e.withheld = min(e.hits+1, minHits+1), now, 0, false
	return fade
}

// resume takes back the losses of an outage that has ended.
func (e *estimate) resume() {
	e.long.heard, e.short, e.fresh, e.based = e.beforeRun()*e.long.sent, sample{}, sample{}, false
}

func (e *estimate) forget() {
	if e.long.frames >= sureFrames {
		e.former = e.beforeRun()
	}
	*e = estimate{former: e.former, asked: e.asked, actual: e.actual, advertised: e.advertised, advertisedAt: e.advertisedAt}
}

// own returns the delivery by the frames at this rate alone.
func (e *estimate) own() float64 {
	if !e.measured() {
		return 0
	}
	return e.long.delivery()
}

func (e *estimate) measured() bool {
	return e.hits > minHits && !e.withheld && e.long.sent > 0 && e.long.heard > 0
}

// deviation is the standard error of the estimate, were the delivery p.
func (e *estimate) deviation(p float64) float64 {
	return math.Sqrt(p * (1 - p) / (e.pooledFrames + 1))
}

// beforeRun returns the delivery as it was before the latest losses.
func (e *estimate) beforeRun() float64 {
	if e.run == 0 {
		return max(e.long.delivery(), e.advertised.delivery())
	}
	return max(e.atHit, e.advertised.delivery())
}

// patience returns how many losses in a row chance can explain.
func (e *estimate) patience() float64 {
	p := e.beforeRun() * e.long.frames / (e.long.frames + 1)
	p = min(max(p-e.deviation(p), leastDelivery), bestChance)
	return math.Log(improbable) / math.Log(1-p)
}

// failed reports whether the losses since the last hit mean that the rate has
// stopped working.
func (e *estimate) failed(now mesh.Time, fade time.Duration, tolerance float64) bool {
	each := e.meanWeight()
	if e.advertised > 0 {
		each = max(each, 4) // They may have been data, and so few.
	}
	return e.run > 0 && now.Sub(e.lastHit) >= fade && e.run/each >= e.patience()*tolerance
}

// uncongested returns the delivery with the losses that congestion explains put back.
func (e *estimate) uncongested() float64 {
	p := e.own()
	if e.congested && p > 0 && p < e.calm {
		return max(min(p/(1-collisionLoss), e.calm), e.calm/2)
	}
	return p
}

// fold adds the fresh frames to the memories. Those sent within one fade share its
// luck, so however many they are, they count for framesPerFade.
func (e *estimate) fold(now mesh.Time, fade time.Duration) {
	if e.fresh == (sample{}) {
		return
	}
	if span := min(now.Sub(cmp.Or(e.folded, now.Add(-reviewInterval))), fade); fade > minFade {
		e.fresh.limit(framesPerFade * float64(max(span, time.Millisecond)) / float64(fade))
	}
	e.long.add(e.fresh.frames, e.fresh.sent, e.fresh.heard)
	e.short.add(e.fresh.frames, e.fresh.sent, e.fresh.heard)
	e.fresh, e.folded = sample{}, now
}

// review ages the counts, and drops the long memory if the short one contradicts it.
// Losses on a congested channel may be collisions, and never do so.
func (e *estimate) review(elapsed time.Duration, congested, warming bool) {
	if p := e.uncongested(); e.congested && !congested && p > e.own() {
		// A flow's thousand frames would otherwise outweigh the probes for minutes.
		e.long.fade(0, longMemory, minLongFrames, minLongFrames)
		e.long.heard = p * e.long.sent
		e.short = sample{}
	}
	long, short := e.long.delivery(), e.short.delivery()
	if n := e.short.frames; n >= minShortFrames && (short > long || !congested) {
		if d := short - long; d*d > max(majorChange*majorChange, 3.5*3.5*max(long*(1-long), 0.08)/n) {
			e.long = e.short
		}
	}
	if warming {
		e.long.fade(elapsed, warmMemory, minShortFrames, maxLongFrames)
	} else {
		e.long.fade(elapsed, longMemory, minLongFrames, maxLongFrames)
	}
	e.short.fade(elapsed, shortMemory, minShortFrames, maxLongFrames)
	if e.congested = congested; !congested {
		e.calm, e.nextCalm = e.nextCalm, e.own()
	}
}
