package medium

import "github.com/soarmesh/soarmesh/mesh"

// Horizon returns a time before which the Listener will hear nothing, unless the
// Medium is called. It passes over the starts of transmissions, so a driver in
// real time that waits for it wakes less often than one that waits for Deadline.
func (m *Medium[P]) Horizon() mesh.Time {
	horizon := mesh.Never
	for id := range int(timerKinds)*len(m.stations) + len(m.channels) {
		at := m.timers.When(id)
		if at < horizon && id < len(m.stations) && m.stations[id].phase == waiting {
			first := m.stations[id].queue[0]
			if first.Aggregate {
				at = at.Add(mesh.MCS(fastestMCS).Airtime(first.Size))
			} else {
				at = at.Add(first.Rate.Airtime(first.Size))
			}
		}
		horizon = min(horizon, at)
	}
	return horizon
}
