package model

import "math"

const (
	// A distribution ends when this share of packets is still on its way,
	negligible = 1e-9
	// or at this many transmissions.
	maxSteps = 10_000
)

// Distribution gives the chance of each number of transmissions, indexed by
// that number. Delivered, Dropped and Beyond add up to one.
type Distribution struct {
	Delivered, Dropped []float64
	// Beyond is the chance of more transmissions than the slices hold.
	Beyond float64
}

// Distribution steps the chain until nearly every packet has ended.
func (c *Chain) Distribution() Distribution {
	last := len(c.states) - 1
	held := make([]float64, len(c.states))
	// With a cap, came remembers what reached each node in the last tries
	// steps: what is left of the oldest is dropped.
	came := make([][]float64, max(c.tries, 1))
	for i := range came {
		came[i] = make([]float64, len(c.states))
	}
	came[0][0] = 1
	unheard := make([]float64, last)
	if c.tries > 0 {
		for i := range unheard {
			unheard[i] = math.Pow(1-c.states[i].reach, float64(c.tries))
		}
	}

	d := Distribution{Delivered: []float64{came[0][last]}, Dropped: []float64{0}, Beyond: 1 - came[0][last]}
	for step := 0; step < maxSteps && d.Beyond > negligible; step++ {
		newest, oldest := came[step%len(came)], came[(step+1)%len(came)]
		dropped := 0.0
		oldest[last] = 0
		// Going backwards, a node is done with its entries before it is passed new ones.
		for i := last - 1; i >= 0; i-- {
			sending, lost := held[i]+newest[i], oldest[i]*unheard[i]
			held[i], oldest[i] = max(sending*(1-c.states[i].reach)-lost, 0), 0
			dropped += lost
			if sending > 0 {
				for _, m := range c.states[i].moves {
					oldest[m.to] += sending * m.chance
				}
			}
		}
		d.Delivered, d.Dropped = append(d.Delivered, oldest[last]), append(d.Dropped, dropped)
		d.Beyond = max(d.Beyond-oldest[last]-dropped, 0)
	}
	return d
}
