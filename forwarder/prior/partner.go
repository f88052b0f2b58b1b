package prior

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
)

// Only a node's own packets keep the distances to it fresh. The paper's traffic runs
// both ways; here a destination with nothing to say repeats its reply.
const (
	replyInterval = 500 * time.Millisecond
	// replyDelay lets the host's own answer stand in for a reply.
	replyDelay = 30 * time.Millisecond
	// A source asks anew when it has heard nothing for lostAfter while sending, or
	// for staleAfter before it.
	lostAfter  = 3 * replyInterval
	staleAfter = entryExpiry / 2
	// It stops asking this long after its host's last packet.
	askFor      = 3 * time.Second
	maxPartners = 2 * flow.Limit
)

// partner is the other end of this node's flows.
type partner struct {
	id mesh.NodeID
	// spoke is when a packet or a reply last set out for it, and wanted when the host last sent one.
	spoke, wanted        mesh.Time
	requestDue, replyDue mesh.Time
	ring                 uint8
}

// partner returns nil if the list is full.
func (p *protocol) partner(now mesh.Time, id mesh.NodeID) *partner {
	other := p.findPartner(id)
	if other == nil && len(p.partners) < maxPartners {
		other = &partner{id: id, spoke: now.Add(-replyInterval), requestDue: mesh.Never, replyDue: mesh.Never}
		p.partners = append(p.partners, other)
	}
	return other
}

func (p *protocol) findPartner(id mesh.NodeID) *partner {
	for _, other := range p.partners {
		if other.id == id {
			return other
		}
	}
	return nil
}

// speakTo notes a packet of the host's, and sees to it that a way is known.
func (p *protocol) speakTo(now mesh.Time, id mesh.NodeID) {
	other := p.partner(now, id)
	if other == nil {
		return
	}
	if other.wanted = now; other.requestDue != mesh.Never {
		return
	}
	if e := p.distances.entries[id]; e != nil && now.Sub(e.heard) < staleAfter {
		other.requestDue = now.Add(lostAfter)
		return
	}
	delete(p.distances.entries, id)
	other.requestDue = now
	p.runTimers(now, other)
}

// spokeTo notes that a packet of this node's has set out, which is as good as a reply.
func (p *protocol) spokeTo(now mesh.Time, id mesh.NodeID) {
	if other := p.findPartner(id); other != nil {
		other.spoke, other.replyDue = now, mesh.Never
	}
}

// heardFrom notes the arrival of a partner's packet.
func (p *protocol) heardFrom(now mesh.Time, id mesh.NodeID, isReply bool) {
	other := p.partner(now, id)
	if other == nil {
		return
	}
	if other.requestDue, other.ring = mesh.Never, 0; !isReply {
		other.replyDue = min(other.replyDue, max(now.Add(replyDelay), other.spoke.Add(replyInterval)))
	}
}

func (p *protocol) oweReply(now mesh.Time, id mesh.NodeID, due mesh.Time) {
	if other := p.partner(now, id); other != nil {
		other.replyDue = min(other.replyDue, max(due, now+1))
	}
}

func (p *protocol) runPartnerTimers(now mesh.Time) {
	p.partners = slices.DeleteFunc(p.partners, func(other *partner) bool {
		p.runTimers(now, other)
		return other.requestDue == mesh.Never && other.replyDue == mesh.Never && now.Sub(other.spoke) > replyInterval
	})
}

func (p *protocol) runTimers(now mesh.Time, other *partner) {
	if now >= other.replyDue {
		other.replyDue = mesh.Never
		p.flows.SendEmpty(now, other.id)
	}
	switch {
	case now < other.requestDue:
	case now.Sub(other.wanted) > askFor:
		other.requestDue, other.ring = mesh.Never, 0
	default:
		other.ring = nextRing(other.ring)
		other.requestDue = now.Add(p.ask(now, other.id, other.ring))
	}
}
