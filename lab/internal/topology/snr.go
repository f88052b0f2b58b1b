package topology

import (
	"math"

	"github.com/soarmesh/soarmesh/mesh"
)

// threshold is what a rate needs for frames of 1500 bytes: the SNR at which half
// arrive, and the decibels from one in ten to nine in ten.
type threshold struct {
	rate        mesh.Rate
	half, width float64
}

// thresholds are those of ns-3 3.37's Nist model, for 20 MHz and one stream. The
// four of 802.11b are assumed.
var thresholds = []threshold{
	{mesh.Rate1, 0, 0.9}, {mesh.Rate2, 2, 0.9}, {mesh.Rate5_5, 4, 0.9}, {mesh.Rate11, 7, 0.9},
	{mesh.Rate6, 3.42, 0.89}, {mesh.Rate9, 6.28, 0.93}, {mesh.Rate12, 6.43, 0.89}, {mesh.Rate18, 9.29, 0.93},
	{mesh.Rate24, 12.91, 0.99}, {mesh.Rate36, 16.01, 0.99}, {mesh.Rate48, 20.75, 1}, {mesh.Rate54, 21.99, 1.05},
	{mesh.MCS(0), 3.42, 0.89}, {mesh.MCS(1), 6.43, 0.89}, {mesh.MCS(2), 9.29, 0.93}, {mesh.MCS(3), 12.91, 0.99},
	{mesh.MCS(4), 16.01, 0.99}, {mesh.MCS(5), 20.75, 1}, {mesh.MCS(6), 21.99, 1.05}, {mesh.MCS(7), 23.15, 1.05},
}

var thresholdOf = func() (byRate [256]threshold) {
	for _, t := range thresholds {
		byRate[t.rate] = t
	}
	return byRate
}()

// DeliveryAt returns the chance that a frame arrives at an SINR in dB. Each byte has
// the same chance of ruining it, which falls by one factor with each decibel. A
// rate of several streams never arrives.
func DeliveryAt(sinr float64, rate mesh.Rate, size int) float64 {
	// span is ln(ln 0.1 / ln 0.9).
	const span, referenceSize, certain = 3.084, 1500, 6
	t := thresholdOf[rate]
	switch margin := sinr - t.half; {
	case t.rate == 0 || margin < -certain:
		return 0
	case margin > certain:
		return 1
	default:
		return math.Exp(-math.Ln2 * float64(size) / referenceSize * math.Exp(-span*margin/t.width))
	}
}
