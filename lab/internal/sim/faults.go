package sim

import (
	"slices"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// Kill stops a node at once, with whatever it held.
func (s *Sim) Kill(i Index) {
	m := s.machines[i]
	for iface := range m.config.Interfaces {
		m.flush(mesh.Iface(iface))
	}
	s.medium.SetSilent(s.now, i, true)
	s.timers.set(m.wake, mesh.Never)
	m.node = nil
}

// Restart boots a node afresh, whether it is dead or not.
func (s *Sim) Restart(i Index) error {
	s.Kill(i)
	s.medium.SetSilent(s.now, i, false)
	return s.machines[i].boot()
}

// Silence cuts a running node off from all others, or joins it again.
func (s *Sim) Silence(i Index, silent bool) {
	s.medium.SetSilent(s.now, i, silent || s.machines[i].node == nil)
}

// SetInterfaceUp takes one of a node's interfaces away, or gives it back.
func (s *Sim) SetInterfaceUp(i Index, iface mesh.Iface, up bool) {
	m := s.machines[i]
	if !up {
		m.flush(iface)
	}
	m.down[iface] = !up
	s.With(i, func(now mesh.Time, n *node.Node) { n.SetInterfaceUp(now, iface, up) })
}

// Reconfigure changes a node's configuration, as a reload does. It outlasts a restart.
func (s *Sim) Reconfigure(i Index, change func(*node.Config)) (err error) {
	config := s.machines[i].config
	change(&config)
	s.With(i, func(now mesh.Time, n *node.Node) { err = n.Reconfigure(now, config) })
	if err == nil {
		s.machines[i].config = config
	}
	return err
}

// SetSkew makes a node's clock gain so many parts per million from now on.
func (s *Sim) SetSkew(i Index, ppm float64) {
	m := s.machines[i]
	m.clock = clock{base: m.clock.read(s.now), since: s.now, skew: ppm / 1e6}
	if m.node != nil {
		m.serve()
	}
}

// SetLinks changes, adds or cuts links, as Topology.WithLinks does.
func (s *Sim) SetLinks(links ...topology.Link) error {
	changed, err := s.Topology().WithLinks(links...)
	if err != nil {
		return err
	}
	return s.medium.SetTopology(s.now, changed)
}

// Partition cuts every link between these nodes and the rest.
func (s *Sim) Partition(side ...Index) error {
	if s.whole == nil {
		s.whole = s.Topology()
	}
	var cuts []topology.Link
	for _, l := range s.Topology().Links {
		if slices.Contains(side, l.From) != slices.Contains(side, l.To) {
			l.Delivery = 0
			cuts = append(cuts, l)
		}
	}
	return s.SetLinks(cuts...)
}

// Heal puts all links back as they were before the first Partition.
func (s *Sim) Heal() error {
	whole := s.whole
	if s.whole = nil; whole == nil {
		return nil
	}
	return s.medium.SetTopology(s.now, whole)
}
