package groupmore

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/internal/coded"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// sureZ is the frames for each packet on a link that hardly loses any.
const sureZ = 1.05

// assign sets a batch's forwarders and credits to those that some members need.
func (p *protocol) assign(x *part, needs []need) {
	z, forwarders := credit.Assign(plansOf(needs)...)
	if len(forwarders) > x.batch.places {
		return
	}
	x.List, x.batch.z, x.batch.spread = coded.NewList(forwarders), z, 0
	for _, f := range forwarders {
		x.batch.spread += time.Duration(f.Z * float64(f.Rate.Cost(wire.Headroom+x.batch.longest)))
	}
}

// round grants the frames for those members that are not being served: the lazy
// ones or the others, and as many as one header's forwarders reach.
func (p *protocol) round(now mesh.Time, x *part, lazy bool) {
	b := x.batch
	var chosen []need
	var tags []mesh.Tag
	missing := 0
	for i := range b.waiting {
		c := &b.waiting[i]
		if c.served || c.lazy() != lazy || c.silent() {
			continue
		}
		more := tags
		for _, sender := range c.plan.Senders[1:] {
			if !slices.Contains(more, sender.ID.Tag()) {
				more = append(more, sender.ID.Tag())
			}
		}
		if len(more) <= b.places {
			tags, chosen, missing, c.served = more, append(chosen, *c), max(missing, c.missing), true
		}
	}
	if len(chosen) == 0 {
		if b.pollAt == mesh.Never {
			b.pollAt = now.Add(pollSlack)
		}
		return
	}
	p.assign(x, chosen)
	frames := b.z * withMargin(missing)
	if x.List.Len() == 0 && b.z < sureZ {
		// Members that hear the source this well report the odd loss for less than a margin costs.
		frames = math.Round(b.z * float64(missing))
	}
	x.Grant(frames * float64(len(p.waysOf(now, x.stream))))
	b.pollAt = mesh.Never
}

// withMargin adds a packet, or less to very few: mixtures can repeat each other.
func withMargin(missing int) float64 { return float64(missing) + min(1, float64(missing)/4) }

// spent starts the wait for reports, once the source has sent a round.
func (p *protocol) spent(now mesh.Time, x *part) {
	b := x.batch
	var wait, roundTrip time.Duration
	for _, c := range b.waiting {
		if way, _ := p.single.Cost(c.id, noteSize); c.served {
			wait = max(wait, time.Duration(c.missing+1)*b.spread+way)
			roundTrip = max(roundTrip, p.single.RoundTrip(c.id))
		}
	}
	b.launched, b.pollAt = true, now.Add(pollSlack+roundTrip+window*wait)
}

// poll asks the members that have not reported.
func (p *protocol) poll(now mesh.Time, x *part) {
	wait := time.Duration(0)
	for _, c := range x.batch.waiting {
		if c.silent() && now.Sub(c.polled) < silentGap || !c.silent() && !c.served {
			continue
		}
		way, _ := p.single.Cost(c.id, noteSize)
		again := pollSlack + p.single.RoundTrip(c.id) + 4*way
		if now.Sub(c.polled) > again<<min(c.unanswered, silentPolls) {
			c.unanswered, c.polled = c.unanswered+1, now
		}
		wait = max(wait, again<<min(c.unanswered, silentPolls))
		p.single.Send(now, c.id, note{x.header(kindPoll), c.id, x.Store.Size(), 0}.append(nil))
	}
	x.batch.pollAt = now.Add(max(wait, linger))
}

// reported takes a member's report at the source.
func (p *protocol) reported(now mesh.Time, n note) {
	s := p.Find(n.key.Flow)
	if s == nil || s.members[n.member] == nil {
		return
	}
	s.members[n.member].unanswered = 0
	x := p.partOf(n.key)
	if x == nil || x.batch == nil || n.size != x.Store.Size() {
		return
	}
	b := x.batch
	i := slices.IndexFunc(b.waiting, func(c need) bool { return c.id == n.member })
	if i < 0 {
		return
	}
	if c := &b.waiting[i]; n.rank < n.size {
		// While the source is sending for it, more is on its way.
		c.missing, c.served = min(c.missing, n.size-n.rank), c.served && x.Due() != mesh.Never
		if plan := p.planner.To(c.id); plan != nil && len(plan.Senders)-1 <= b.places {
			c.plan, c.planned = plan, now
		}
		return
	}
	if b.waiting = slices.Delete(b.waiting, i, i+1); len(b.waiting) == 0 {
		p.free(x)
	} else if x.Due() != mesh.Never {
		// The forwarders that only this member needed lose their credit.
		served := slices.DeleteFunc(slices.Clone(b.waiting), func(c need) bool { return !c.served })
		if len(served) == 0 {
			x.Stop()
			p.spent(now, x)
		} else {
			p.assign(x, served)
		}
	}
}
