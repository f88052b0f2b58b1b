//go:build linux

package candidates

import (
	"math"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/linkstate"
)

// usage returns the CPU nanoseconds and bytes that one call of f takes.
func usage(b *testing.B, f func()) (nanoseconds, bytes float64) {
	read := func() (time.Duration, uint64) {
		var u syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &u); err != nil {
			b.Fatal(err)
		}
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return time.Duration(u.Utime.Nano() + u.Stime.Nano()), m.TotalAlloc
	}
	for runs := 1; ; runs *= 4 {
		cpu, allocated := read()
		for range runs {
			f()
		}
		if cpuAfter, allocatedAfter := read(); cpuAfter-cpu > 100*time.Millisecond {
			return float64(cpuAfter-cpu) / float64(runs), float64(allocatedAfter-allocated) / float64(runs)
		}
	}
}

var fiveCandidates = Options{MaxCandidates: 5}

// inTurn selects for one destination after another, as a daemon does.
func inTurn(b *testing.B, name string, g *linkstate.Graph) func() {
	next := 0
	return func() {
		mustSelect(b, name, g, linkstate.Index(next%g.Len()), fiveCandidates)
		next++
	}
}

// The thesis's densest layout: 80 nodes in a square of diagonal 500 m.
func BenchmarkMTSAgainstLCOR(b *testing.B) {
	g := scattered(80, 500)
	for b.Loop() {
		fast, _ := usage(b, func() { mustSelect(b, "mts", g, 0, fiveCandidates) })
		slow, _ := usage(b, func() {
			if _, err := LCOR(math.MaxInt64).Select(g, 0, fiveCandidates); err != nil {
				b.Fatal(err)
			}
		})
		b.ReportMetric(fast/1e3, "mts-µs")
		b.ReportMetric(slow/1e6, "lcor-ms")
		b.ReportMetric(slow/fast, "lcor/mts")
	}
}

// A growth of 1 or less is within links × log(nodes).
func BenchmarkMTSGrowth(b *testing.B) {
	for _, c := range []struct {
		name     string
		diagonal float64
	}{{"same-density", 1000 * math.Sqrt(10)}, {"same-area", 1000}} {
		b.Run(c.name, func(b *testing.B) {
			small, large := scattered(100, 1000), scattered(1000, c.diagonal)
			allowed := linksTimesLog(large) / linksTimesLog(small)
			for b.Loop() {
				smallTime, smallBytes := usage(b, inTurn(b, "mts", small))
				largeTime, largeBytes := usage(b, inTurn(b, "mts", large))
				b.ReportMetric(smallTime/1e3, "100-µs")
				b.ReportMetric(largeTime/1e3, "1000-µs")
				b.ReportMetric(smallBytes/1e3, "100-kB")
				b.ReportMetric(largeBytes/1e3, "1000-kB")
				b.ReportMetric(largeTime/smallTime/allowed, "time-growth")
				b.ReportMetric(largeBytes/smallBytes/allowed, "memory-growth")
			}
		})
	}
}

func linksTimesLog(g *linkstate.Graph) float64 {
	n := 0
	for i := range g.Len() {
		n += len(g.Out(linkstate.Index(i)))
	}
	return float64(n) * math.Log(float64(g.Len()))
}

func BenchmarkSelect(b *testing.B) {
	g := scattered(100, 1000)
	for _, name := range Names() {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				cpu, _ := usage(b, inTurn(b, name, g))
				b.ReportMetric(cpu/1e3, "cpu-µs")
			}
		})
	}
}
