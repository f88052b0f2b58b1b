package sim

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	moveInterval = 250 * time.Millisecond
	// reportDistance is how many metres a node moves before it announces its position anew.
	reportDistance = 20
)

// Wander starts the random waypoint model after a delay: each node heads at a
// speed, in metres a second, for one random point after another in the
// rectangle that the nodes first spanned.
func (s *Sim) Wander(speed float64, delay time.Duration) error {
	t := s.Topology()
	if t.Propagation == nil {
		_, err := t.Moved(nil)
		return err
	}
	low, high := mesh.Position{X: math.Inf(1), Y: math.Inf(1)}, mesh.Position{X: math.Inf(-1), Y: math.Inf(-1)}
	var places, goals []mesh.Position
	for _, n := range t.Nodes {
		p := *n.Position
		low, high = mesh.Position{X: min(low.X, p.X), Y: min(low.Y, p.Y)}, mesh.Position{X: max(high.X, p.X), Y: max(high.Y, p.Y)}
		places, goals = append(places, p), append(goals, p)
	}
	rng, stride := s.random(mobilityStream), speed*moveInterval.Seconds()
	var move func()
	move = func() {
		for i, p := range places {
			if left := p.Distance(goals[i]); left > stride {
				places[i] = mesh.Position{X: p.X + (goals[i].X-p.X)*stride/left, Y: p.Y + (goals[i].Y-p.Y)*stride/left}
			} else {
				places[i] = goals[i]
				goals[i] = mesh.Position{X: low.X + (high.X-low.X)*rng.Float64(), Y: low.Y + (high.Y-low.Y)*rng.Float64()}
			}
		}
		s.fail(s.Move(places))
		s.After(moveInterval, move)
	}
	s.After(delay, move)
	return nil
}

// Move puts the nodes at new positions. The topology needs a propagation model.
func (s *Sim) Move(places []mesh.Position) error {
	moved, err := s.Topology().Moved(places)
	if err != nil {
		return err
	}
	for i, place := range places {
		if known := s.machines[i].config.Position; known != nil && known.Distance(place) >= reportDistance {
			if err := s.Reconfigure(Index(i), func(c *node.Config) { c.Position = &place }); err != nil {
				return err
			}
		}
	}
	return s.medium.SetTopology(s.now, moved)
}
