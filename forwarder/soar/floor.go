package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
)

// side is where a turn is in a flow of this node's.
type side int8

const (
	downstream side = iota - 1
	unrelated
	upstreamSide
)

// claim is another node's turn, as far as this node knows of it.
type claim struct {
	holder mesh.Tag
	// until is when a frame may be written that is to follow the turn.
	until mesh.Time
	// near is set if the holder itself was heard, and not only its receiver.
	near bool
	side side
}

// floor holds the latest claims on one interface. Turns that are hidden from each other overlap.
type floor [4]claim

// add replaces the holder's claim, or else the one that ended first.
func (fl *floor) add(now mesh.Time, c claim) {
	place := &fl[0]
	for i := range fl {
		if fl[i].holder == c.holder {
			place, c.near = &fl[i], c.near || fl[i].near && now < fl[i].until
			break
		} else if fl[i].until < place.until {
			place = &fl[i]
		}
	}
	*place = c
}

// release ends a holder's claim, if it has lately had one.
func (fl *floor) release(holder mesh.Tag, at mesh.Time) {
	for i := range fl {
		if fl[i].holder == holder {
			fl[i].until = min(fl[i].until, at)
		}
	}
}

// until returns when a holder's latest claim ends.
func (fl *floor) until(holder mesh.Tag) mesh.Time {
	for _, c := range fl {
		if c.holder == holder {
			return c.until
		}
	}
	return 0
}

// last returns the claim that ends last.
func (fl *floor) last() (last claim) {
	for _, c := range fl {
		if c.until > last.until {
			last = c
		}
	}
	return last
}

// drowns returns when the turns end that would drown a sender here, and that go before its own.
func (fl *floor) drowns(sender mesh.Tag) (until mesh.Time) {
	for _, c := range fl {
		if c.near && c.side != upstreamSide && c.holder != sender {
			until = max(until, c.until)
		}
	}
	return until
}

const morePerFrame = 4

// moreTime returns how long a turn goes on after a data frame.
func moreTime(rate mesh.Rate, more uint8) time.Duration {
	// Half a frame covers backoff and the odd frame of another node.
	return forwarder.FrameCost(rate) * time.Duration(int(more)+morePerFrame/2) / morePerFrame
}

func moreOf(rate mesh.Rate, left time.Duration) uint8 {
	frame := forwarder.FrameCost(rate)
	return uint8(min(255, (left*morePerFrame+frame-1)/frame))
}
