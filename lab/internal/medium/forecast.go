package medium

import (
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// Forecast returns the chance that a frame would cross a link of a site in its
// present fade, with nothing else on the air. Off a site it is zero.
func (m *Medium[P]) Forecast(from, to Station, rate mesh.Rate, size int) float64 {
	if m.field == nil || to < 0 {
		return 0
	}
	return topology.DeliveryAt(m.field.snr(m.stations[from].node, m.stations[to].node), rate, size)
}
