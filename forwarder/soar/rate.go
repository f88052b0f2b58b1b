package soar

import "github.com/soarmesh/soarmesh/mesh"

// nextRate returns the rate of the flow's next frame with packets.
func (f *flowState) nextRate() mesh.Rate {
	tries := 0
	if h := f.firstDue(); h != nil {
		tries = f.triesInFade(h)
	}
	return f.route.chain.After(tries)
}

// triesInFade counts a packet's tries since anything got through at the route's rate.
// A packet that is lost among others that arrive has met a collision, and at a slower
// rate would only meet more.
func (f *flowState) triesInFade(h *held) int {
	if h.tries == 0 || f.gotThrough >= h.since {
		return 0
	}
	return h.triesInFade + 1
}

// acknowledged notes a packet that a better node has taken over.
func (f *flowState) acknowledged(h *held) {
	if h.tries > 0 && !h.inCard && h.rate == f.route.plan.Rate {
		f.gotThrough = max(f.gotThrough, h.since)
	}
}
