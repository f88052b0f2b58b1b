package soar

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/fading"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Where links fade, a flow chooses each frame's rate by its candidates' latest signals.

const (
	// A choice stands for this long, unless a candidate is heard.
	choiceLasts = 2 * time.Millisecond
	// A frame is on the air about this long after it is written, besides the turnaround.
	cardDelay = 2 * time.Millisecond
	// A loss wastes half a frame more within a turn. Among a turn's last tailPackets, or
	// outside one, it wastes the wait for a repair.
	lossAlone   = 4 * time.Millisecond
	tailPackets = 6
	// A short frame goes outside turns, and so beside hidden ones. It keeps this much in hand.
	shortMargin = 5
	// Each try in vain since anything got through counts as this much less signal.
	vainMargin = 1.5
	// Signals make the hops beyond a candidate cheaper than link state has them.
	onwardShare = 0.8
)

// costedFrame is the size that routes are costed for.
const costedFrame = 1500

// errand is what a rate is chosen for.
type errand struct {
	size int
	// loss is what losing the frame wastes besides, and margin the signal to keep in hand.
	loss   time.Duration
	margin fading.DB
}

// choice is a rate, and the chance that some candidate hears it. The chance is zero
// if it was chosen without signals.
type choice struct {
	errand
	rate   mesh.Rate
	chance float32
	until  mesh.Time
}

var (
	ofdmRates = mesh.OFDMRates()
	htRates   = []mesh.Rate{mesh.MCS(0), mesh.MCS(1), mesh.MCS(2), mesh.MCS(3), mesh.MCS(4), mesh.MCS(5), mesh.MCS(6), mesh.MCS(7)}
)

// signalRates returns the rates to choose among, or none if the rate is fixed. Link state
// samples most rates too seldom to list all that work at times, but radios that share one
// of 802.11n's first eight, or of 802.11a's, share them all.
func signalRates(r *route) (rates []mesh.Rate) {
	family := ofdmRates
	for i, c := range r.plan.Candidates {
		for _, l := range r.graph.Between(r.view.Self, c.Node) {
			if l.Iface != r.plan.Iface || !wire.CanUncount(l.Rate) {
				continue
			}
			if !slices.Contains(rates, l.Rate) {
				rates = append(rates, l.Rate)
			}
			if i == r.main && slices.Contains(htRates, l.Rate) {
				family = htRates
			}
		}
	}
	if len(rates) < 2 || r.graph.Node(r.view.Self).AbilitiesOf(r.plan.Iface).Features&linkstate.Unicast != 0 {
		return nil
	}
	others := slices.DeleteFunc(rates, func(rate mesh.Rate) bool { return slices.Contains(ofdmRates, rate) || slices.Contains(htRates, rate) })
	return append(others, family...)
}

// nextErrand describes the flow's next frame.
func (f *flowState) nextErrand(triesInFade int) errand {
	const mostVain = 8
	mtu := f.node.env.MTU
	e := errand{size: mtu, loss: lossAlone, margin: vainMargin * fading.DB(min(max(triesInFade-1, 0), mostVain))}
	switch bytes := f.readyBytes(); {
	case bytes <= fewBytes:
		e.size, e.margin = 2*ackFrameSize, e.margin+shortMargin
	case bytes < mtu/2:
		e.size, e.margin = mtu/2, e.margin+shortMargin
	case f.clock.bulk && bytes > tailPackets*mtu:
		e.size, e.loss = max(f.route.frameLimit, mtu), forwarder.FrameCost(f.route.plan.Rate)/2
	}
	return e
}

// bySignal returns the rate with the least expected airtime to the destination, if the
// main candidate's signal fades.
func (f *flowState) bySignal(e errand) choice {
	n, r := f.node, f.route
	if c := f.choice; n.now < c.until && c.errand == e {
		return c
	}
	f.choice = choice{errand: e, until: n.now.Add(choiceLasts)}
	book := receipt.Of(n.env, r.plan.Iface)
	var forecasts [maxCandidates]fading.Forecast
	for i, o := range r.others[:r.list.Len()] {
		forecast, fades := book.Forecast(o.id, n.now.Add(cardDelay+book.Turnaround(o.id)))
		if forecasts[i] = forecast; !fades && i == r.main {
			return f.choice
		}
		forecasts[i].Margin -= e.margin
	}
	least := math.Inf(1)
	for _, rate := range r.rates {
		reach, onward := f.prospect(forecasts[:r.list.Len()], rate)
		// In a fade that nothing gets through, the sturdiest rate is the first to.
		reach = max(reach, 1e-3/(1+float64(rate.Margin()*rate.Margin())))
		if cost := (float64(rate.Cost(e.size)) + (1-reach)*float64(e.loss) + onward*float64(e.size)) / reach; cost < least {
			least, f.choice.rate, f.choice.chance = cost, rate, float32(reach)
		}
	}
	return f.choice
}

// prospect returns the chance that some candidate hears a rate, and the channel time that
// each byte is then expected to need beyond what it would from the best one.
func (f *flowState) prospect(forecasts []fading.Forecast, rate mesh.Rate) (reach, onward float64) {
	r := f.route
	routes, perByte := r.view.Table.Routes, onwardShare*float64(time.Microsecond)/costedFrame
	best := routes[r.plan.Candidates[0].Node].Cost
	for i, forecast := range forecasts {
		node, chance := r.plan.Candidates[i].Node, 0.0
		if forecast.Error > 0 {
			chance = f.node.models[r.plan.Iface].Chance(forecast, rate)
		} else {
			chance = r.graph.Delivery(r.view.Self, node, r.plan.Iface, rate)
		}
		takes := (1 - reach) * chance
		reach, onward = reach+takes, onward+takes*(routes[node].Cost-best)*perByte
	}
	return reach, onward
}
