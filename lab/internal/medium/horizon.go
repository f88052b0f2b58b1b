package medium

import "github.com/soarmesh/soarmesh/mesh"

// Horizon returns a time before which the Listener will hear nothing, unless the
// Medium is called. It passes over the starts of transmissions, so a driver in
// real time that waits for it wakes less often than one that waits for Deadline.
func (m *Medium[P]) Horizon() mesh.Time {
	horizon := mesh.Never
	for id := range m.stations {
		s, at := &m.stations[id], m.timers.When(id)
		if at < horizon && s.phase == waiting {
			at = at.Add(s.queue[0].Rate.Airtime(s.queue[0].Size))
		}
		horizon = min(horizon, at)
	}
	return horizon
}
