package linkstate

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// Shares of the channel for all the nodes that sense one another, together.
const (
	probeShare     = 0.012
	handshakeShare = 0.001
	// originShare paces each node's changes to its advertisement. Few nodes use
	// all of theirs, and all but urgent changes wait while the mesh is over churnShare.
	originShare = 0.01
	churnShare  = 0.004
	// relayShare caps flooding and repair in a storm. It is far above originShare
	// because a few well-placed nodes do most of the relaying.
	relayShare = 0.1
)

// Airtime that one interface can save up, for a start or a healed partition.
const (
	handshakeBurst = 60 * time.Millisecond
	relayBurst     = 400 * time.Millisecond
)

const (
	// Typical frames, for comparing rates.
	controlSize = 150
	dataSize    = 1500

	crowdInterval = 2 * time.Second
	loadMemory    = time.Second
	churnMemory   = 10 * time.Second
)

func dataCost(r mesh.Rate) time.Duration { return r.Cost(dataSize) }

// bucket is a token bucket that holds time, and may run into debt.
type bucket struct {
	level, depth time.Duration
	filled       mesh.Time
}

func fullBucket(now mesh.Time, depth time.Duration) bucket { return bucket{depth, depth, now} }

// ready fills the bucket at a share of the passing time, and returns when it is out of debt.
func (b *bucket) ready(now mesh.Time, share float64) mesh.Time {
	b.level, b.filled = min(b.depth, b.level+scale(now.Sub(b.filled), share)), now
	if b.level >= 0 {
		return now
	}
	return now.Add(scale(-b.level, 1/share) + time.Millisecond)
}

func (b *bucket) spend(d time.Duration) { b.level -= d }

// load is airtime that fades.
type load time.Duration

func (l *load) fade(elapsed, memory time.Duration) { *l = load(float64(*l) * fading(elapsed, memory)) }
func (l load) share(memory time.Duration) float64  { return float64(l) / float64(memory) }

// budget is one interface's part of the channel.
type budget struct {
	// nearby counts the nodes within two hops, this one included. crowd is the
	// largest such count among the neighbours: the number to share with.
	nearby, crowd      int
	counted            mesh.Time
	handshakes, relays bucket
	// load is the neighbours' airtime, and unicast that of this interface's own unicast.
	load, unicast load
}

func (b *budget) refill(now mesh.Time) {
	b.nearby, b.crowd = max(b.nearby, 1), max(b.crowd, 1)
	b.handshakes, b.relays = fullBucket(now, handshakeBurst), fullBucket(now, relayBurst)
}

func (b *budget) share(total float64) float64 { return total / float64(b.crowd) }

func (o *port) airtime(asked mesh.Rate, size int) time.Duration {
	return o.effective(asked).Airtime(size)
}

func (o *port) reviewCrowd(now mesh.Time) {
	if now.Sub(o.counted) < crowdInterval && now >= o.prober.warmUntil {
		return
	}
	nearby, crowd := map[mesh.NodeID]struct{}{o.self: {}}, 0
	for n := range o.heard() {
		if !n.linked() && (now.Sub(n.lastHeard) > time.Minute || !n.session.Trusted() && now >= o.prober.warmUntil) {
			continue
		}
		nearby[n.id], crowd = struct{}{}, max(crowd, n.crowd)
		for _, h := range n.hears {
			nearby[h.source.node()] = struct{}{}
		}
	}
	o.nearby, o.crowd, o.counted = len(nearby), max(crowd, len(nearby)), now
}
