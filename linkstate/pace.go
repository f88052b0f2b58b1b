package linkstate

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Changes that come within gatherDelay share an update.
	gatherDelay   = 10 * time.Millisecond
	minUrgentGap  = 150 * time.Millisecond
	minRoutineGap = 3 * time.Second
	// Updates of each sort that a node can save up.
	urgentBurst, routineBurst, announceBurst, overrideBurst = 8, 2, 8, 3
	// A flood costs about one frame for every nodesPerRelay in a neighbourhood.
	nodesPerRelay = 3
	// overrideGap paces the overriding of copies that this boot did not write.
	overrideGap = 30 * time.Second
	// When massStart neighbours start together, all their updates together aim for
	// massShare of the channel, and never take more than massPeak: the collisions
	// would spoil the first estimates.
	massPeak  = 0.3
	massStart = 3
	massShare = 0.15
)

// allowance is a token bucket of updates.
type allowance struct {
	spent  float64
	filled mesh.Time
}

// take spends one of burst updates, which come back one a gap.
func (a *allowance) take(now mesh.Time, burst int, gap time.Duration) bool {
	a.spent, a.filled = max(0, a.spent-float64(now.Sub(a.filled))/float64(gap)), now
	if a.spent > float64(burst-1) {
		return false
	}
	a.spent++
	return true
}

// updateGap is the time between one node's updates at which all nodes together
// use a share of the channel.
func (g *originator) updateGap(share float64) time.Duration {
	nodes := g.db.current
	for _, o := range g.ports {
		nodes = max(nodes, o.crowd)
	}
	return scale(g.floodCost(controlSize), float64(nodes)/share)
}

// floodCost is the airtime that flooding one frame takes in this neighbourhood.
func (g *originator) floodCost(size int) (cost time.Duration) {
	for _, o := range g.ports {
		cost = max(cost, scale(o.airtime(o.rates[0], size), max(1, float64(o.crowd)/nodesPerRelay)))
	}
	return cost
}

// roomFor reports whether the mesh can afford news that is not urgent. The answer
// is drawn at random, or all who wait would go at once.
func (g *originator) roomFor(news urgency) bool {
	room := 1 - g.churn.share(churnMemory)/churnShare
	if news >= major {
		room = 4 * (room + 0.2)
	}
	return news >= routine && g.rand.Float64()*float64(g.updateGap(churnShare)) < 4*room*float64(reviewInterval)
}

// countChurn notes an update by any node. Every node sees every update, so all
// hold back together.
func (g *originator) countChurn(changes fieldList) {
	cost := load(g.floodCost(wire.Overhead + maxHeadingSize + len(changes)))
	g.churn = min(g.churn+cost, load(scale(churnMemory, 4*churnShare)))
}

// review schedules an update if there is news and an allowance for it.
func (g *originator) review(now mesh.Time) {
	if g.due != mesh.Never {
		return
	}
	news, starting := unchanged, 0
	for _, n := range g.neighbors.all {
		if news = max(news, g.news(n)); n.session.RelayPending() {
			news = max(news, routine)
			if n.linked() {
				news = urgent // It has restarted, and its link is in use.
			}
		}
		if n.eagerSince != 0 && now.Sub(n.eagerSince) < warmUp {
			starting++
		}
	}
	routineGap, least := max(minRoutineGap, g.updateGap(originShare)), minUrgentGap
	if g.massStart = starting >= massStart; g.massStart {
		least = max(least, g.updateGap(massShare))
	}
	rested := now.Sub(g.last) >= max(minRoutineGap, least)
	if !g.warm && now.Sub(g.started) >= warmUp {
		// Publish what the quick probes found, and put the nodes out of step from then on.
		g.warm, g.routines = true, allowance{routineBurst - g.rand.Float64(), now}
		if news >= routine {
			g.due = g.between(now, 0, least)
			return
		}
	}
	g.override = g.foreign != [maxParts]sequence{} && g.overriding.take(now, overrideBurst, overrideGap)
	switch {
	case g.override:
		least = minUrgentGap
	case now.Sub(g.last) < least-reviewInterval:
		return
	case g.unannounced && g.announces.take(now, announceBurst, time.Second):
	case news == urgent && g.urgents.take(now, urgentBurst, routineGap/2):
	case news == gain && g.urgents.take(now, urgentBurst-2, routineGap/2):
	case g.warm && !g.roomFor(news):
		return
	case news >= major && rested && g.urgents.take(now, urgentBurst/2, routineGap/2):
	case news >= routine && rested && (!g.warm || g.routines.take(now, routineBurst, routineGap)):
	default:
		return
	}
	g.due = max(now.Add(gatherDelay), g.about(g.last, least))
}

// charge makes the next routine update wait longer after a large one.
func (g *originator) charge(changes fieldList) {
	g.routines.spent = min(g.routines.spent+float64(len(changes))/controlSize, 4*routineBurst)
}
