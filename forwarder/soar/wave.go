package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// Where one candidate takes most of a turn's packets, they travel on together, as a wave.
// Their sender hears only the next turn. The later ones are hidden from it, but would ruin
// its frames at its receiver, so it waits until the wave is past.

const (
	// A sender drowns a node that hears this share of its frames at any rate.
	drowningDelivery = 0.2
	maxWaveHops      = 4
	// A relay lets others go first if they hold this share of its wave. It waits for fewer
	// packets too, if its sender's turnaround is under quickRepair.
	lackedShare = 0.25
	quickRepair = 3 * time.Millisecond
)

// wave follows the packets of this node's latest turn in one flow.
type wave struct {
	// began names the turn, and its packets are those from first up to top.
	began      mesh.Time
	first, top seq
	// mending is set if the turn only repeats what the one before lost.
	mending bool
	// taken counts the bytes that better nodes have taken over, and ended is when the turn does.
	taken int
	ended mesh.Time

	// front is the best rank that has had a turn since, or unranked. The wave is past at clears.
	front  rank
	clears mesh.Time
	// The latest turn of a better node, and whether it is the front's first.
	holder       mesh.NodeID
	since, until mesh.Time
	leads        bool
}

func (w *wave) moved() bool { return w.front != unranked }

// passes returns when the flow may have its next turn.
func (w *wave) passes(f *flowState) mesh.Time {
	switch {
	case f.ledger.progress >= w.top || !f.route.exists() || !f.route.hasMain:
		return 0
	case w.moved():
		return w.clears
	}
	return w.ended.Add(w.needs(f, w.frames(f), f.route.view.Self))
}

func (w *wave) frames(f *flowState) float64 { return float64(w.taken) / float64(f.node.env.MTU) }

// needs returns the time that so many full frames take to pass, once a node has sent them.
func (*wave) needs(f *flowState, frames float64, sender linkstate.Index) time.Duration {
	return time.Duration(frames * float64(f.route.ahead(sender).cost))
}

// sending notes a frame of this node's turn.
func (w *wave) sending(f *flowState, own turn) {
	if w.began != own.began {
		if w.began, w.front = own.began, unranked; !w.mending {
			w.taken, w.first = 0, f.Next
		}
	}
	w.top, w.ended = f.ledger.top, own.until
}

// heard corrects the forecast by the turn of a better node.
func (w *wave) heard(f *flowState, sender mesh.NodeID, at rank, until mesh.Time) {
	if !f.route.exists() {
		return
	}
	i, known := f.route.graph.Index(sender)
	if !known || f.route.view.Table.Routes[i].Rate == 0 {
		return
	}
	if now := f.node.now; sender != w.holder || now > w.until.Add(answerInterval) {
		w.holder, w.since, w.leads = sender, now, false
	}
	if w.until, w.leads = until, w.leads || at < w.front; w.leads {
		w.front, w.clears = at, until.Add(w.needs(f, w.frames(f), i))
		return
	}
	// These are stragglers, behind the front.
	frames := float64(until.Sub(w.since)) / float64(forwarder.FrameCost(f.route.view.Table.Routes[i].Rate))
	w.clears = max(w.clears, until.Add(w.needs(f, frames, i)))
}

// inherit makes a relay the heir of the node whose turn it is. It goes at once unless it
// lacks packets, which should join the wave first.
func (f *flowState) inherit(got arrival, slot time.Duration) {
	u := got.sender
	f.heir = heir{of: u.id.Tag(), scattered: u.others[u.main].has < mainShare}
	lacked := 0
	for s := f.ledger.base; s < f.ledger.top && len(f.held) > 0; s++ {
		if f.ledger.claim(s) > f.rank {
			lacked++
		}
	}
	switch many := float64(lacked) > lackedShare*float64(lacked+len(f.held)); {
	case many && f.heir.scattered:
		// The packets are scattered over the list, and so is the next turn.
		f.heir.wait = jitter(f.node.env, time.Duration(u.list.Len())*slot/2)
	case many:
		f.heir.wait = got.turnaround + 2*slot
	case lacked > 0 && got.turnaround < quickRepair:
		f.heir.wait = got.turnaround + slot
	}
}

// mainShare is the least share of exchanges that succeed with a main candidate.
const mainShare = 0.5

// mainCandidate returns the place of the one that takes most of a route's packets, and
// the share of them that some candidate takes.
func mainCandidate(listed []candidates.Candidate) (place int, reach float64) {
	most := 0.0
	for i, c := range listed {
		takes := (1 - reach) * c.Delivery
		if reach += takes; takes > most {
			place, most = i, takes
		}
	}
	return place, reach
}

// hopsAhead are those that follow a node's own, for as long as their senders would drown
// this node's next hop. The cost is a full frame's over them all.
type hopsAhead struct {
	after linkstate.Index
	known bool
	hops  int
	cost  time.Duration
}

func (r *route) ahead(after linkstate.Index) hopsAhead {
	cached := &r.aheads[0]
	if after != r.view.Self {
		cached = &r.aheads[1]
	}
	if cached.known && cached.after == after {
		return *cached
	}
	g, routes, self := r.graph, r.view.Table.Routes, r.view.Self
	// next also returns how many full frames a hop carries in the time of one broadcast.
	next := func(i linkstate.Index) (linkstate.Index, float64) {
		if len(routes[i].Candidates) == 0 {
			return i, 0
		}
		if r.hops != nil && r.hops[i].Airtime > 0 {
			return r.hops[i].to, float64(forwarder.FrameCost(routes[i].Rate)) / float64(r.hops[i].Airtime)
		}
		place, reach := mainCandidate(routes[i].Candidates)
		return routes[i].Candidates[place].Node, reach
	}
	receiver, _ := next(self)
	sender, _ := next(after)
	*cached = hopsAhead{after: after, known: true}
	for range maxWaveHops {
		to, reach := next(sender)
		if reach == 0 || sender != receiver && max(g.BestDelivery(sender, receiver), g.BestDelivery(sender, self)) < drowningDelivery {
			break
		}
		if hop := &routes[sender]; hop.Rate != mesh.Wired && g.Node(sender).Channels[hop.Iface] == g.Node(self).Channels[r.plan.Iface] {
			cached.hops, cached.cost = cached.hops+1, cached.cost+time.Duration(float64(forwarder.FrameCost(hop.Rate))/reach)
		}
		sender = to
	}
	return *cached
}
