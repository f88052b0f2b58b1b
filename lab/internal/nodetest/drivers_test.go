package nodetest

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

var driverSeeds = flag.Uint64("seeds", 10, "layouts of each site for BenchmarkDrivers")

// withDriver returns TCP's mean goodput over some layouts of a site.
func withDriver(tb testing.TB, site, name, rate string, others float64, seeds uint64, duration time.Duration) (kbps float64) {
	driver, err := medium.DriverNamed(name)
	if err != nil {
		tb.Fatal(err)
	}
	for seed := uint64(1); seed <= seeds; seed++ {
		options := medium.Options{Driver: driver, OtherNetworks: others}
		kbps += transfer(tb, fmt.Sprintf("%s:seed=%d", site, seed), rate, options, seed, duration).GoodputKbps / float64(seeds)
	}
	return kbps
}

// With three frames in the card, a driver with 1 ms of delay got half.
func TestASlowDriverKeepsMostOfAStrongLinksGoodput(t *testing.T) {
	ideal := withDriver(t, "strong", "ideal", "mcs7", 0, 1, time.Second)
	for _, name := range []string{"usb", "late-echo", "no-echo"} {
		if got := withDriver(t, "strong", name, "mcs7", 0, 1, time.Second); got < 0.7*ideal {
			t.Errorf("%s: %.0f kb/s against %.0f", name, got, ideal)
		}
	}
}

// BenchmarkDrivers divides TCP's goodput with each driver by that with an ideal one:
// on a free channel, beside other networks, and at the rate that fixed-rate imposes.
func BenchmarkDrivers(b *testing.B) {
	for _, site := range topology.Sites() {
		b.Run(site, func(b *testing.B) {
			duration := 12 * time.Second
			if site == "strong" {
				duration /= 3
			}
			mean := func(driver, rate string, others float64) float64 {
				return withDriver(b, site, driver, rate, others, *driverSeeds, duration)
			}
			for _, c := range []struct {
				others float64
				suffix string
			}{{0, ""}, {0.3, "-shared"}} {
				ideal := mean("ideal", "auto", c.others)
				b.ReportMetric(ideal, "kb/s"+c.suffix)
				for _, driver := range []string{"usb", "late-echo", "no-echo"} {
					b.ReportMetric(mean(driver, "auto", c.others)/ideal, driver+c.suffix)
				}
			}
			b.ReportMetric(mean("fixed-rate", "auto", 0)/mean("ideal", "6", 0), "fixed-rate")
		})
	}
}
