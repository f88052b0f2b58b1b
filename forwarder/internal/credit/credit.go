package credit

import (
	"cmp"
	"slices"
)

// Forwarder is a sender and its TX credit: what it sends for each frame that it
// hears from a sender before it.
type Forwarder struct {
	Sender
	Credit float64
}

// Assign returns the source's Z and the forwarders, nearest to the source first. Given
// the plans for several destinations, it takes their union, with each node's largest Z.
func Assign(plans ...*Plan) (sourceZ float64, forwarders []Forwarder) {
	var all []Forwarder
	for _, p := range plans {
		for _, s := range p.Senders {
			i := slices.IndexFunc(all, func(f Forwarder) bool { return f.ID.Tag() == s.ID.Tag() })
			if i < 0 {
				all = append(all, Forwarder{Sender: s})
				continue
			}
			// By its least progress, a node still follows one that it hears.
			all[i].Z, all[i].progress = max(all[i].Z, s.Z), min(all[i].progress, s.progress)
		}
	}
	if len(all) == 0 {
		return 0, nil
	}
	slices.SortStableFunc(all, func(a, b Forwarder) int { return cmp.Compare(a.progress, b.progress) })
	g := plans[0].view.Graph
	for i := 1; i < len(all); i++ {
		to, _ := g.Index(all[i].ID)
		heard := 0.0
		for _, upstream := range all[:i] {
			from, _ := g.Index(upstream.ID)
			heard += upstream.Z * g.Delivery(from, to, upstream.Iface, upstream.Rate)
		}
		if all[i].Credit = 1; heard > 0 {
			all[i].Credit = all[i].Z / heard
		}
	}
	return all[0].Z, all[1:]
}
