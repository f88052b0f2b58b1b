//go:build linux

package coding

import (
	"syscall"
	"testing"
	"time"
)

// cpuPerRun returns the CPU nanoseconds that one call of f takes.
func cpuPerRun(b *testing.B, f func()) float64 {
	cpu := func() time.Duration {
		var u syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &u); err != nil {
			b.Fatal(err)
		}
		return time.Duration(u.Utime.Nano() + u.Stime.Nano())
	}
	for runs := 1; ; runs *= 4 {
		start := cpu()
		for range runs {
			f()
		}
		if spent := cpu() - start; spent > 100*time.Millisecond {
			return float64(spent) / float64(runs)
		}
	}
}

// Loading a batch of 32 packets of 1400 bytes and making 32 mixtures of it,
// against the mixing alone with a 64 kB table of products.
func BenchmarkBatchAgainstScalarTable(b *testing.B) {
	const size, length = 32, 1400
	c, rng := newChain(size, length), seeded(1)
	for range size {
		c.packets = append(c.packets, randomBytes(rng, length))
	}
	var table [256][256]byte
	for i := range table {
		table[i] = products(byte(i))
	}
	out := make([]byte, length)
	scalar := func() {
		for range size {
			clear(out)
			for _, packet := range c.packets {
				row, out := &table[1+rng.Uint32N(255)], out[:len(packet)]
				for i, x := range packet {
					out[i] ^= row[x]
				}
			}
		}
	}
	encode := func() {
		c.start(b, 1, c.packets)
		for range size {
			c.source.Code(rng)
		}
	}
	for b.Loop() {
		fast, slow := cpuPerRun(b, encode), cpuPerRun(b, scalar)
		b.ReportMetric(fast/1e3, "encode-µs")
		b.ReportMetric(slow/1e3, "scalar-µs")
		b.ReportMetric(slow/fast, "scalar/encode")
		b.ReportMetric(cpuPerRun(b, func() { c.relayBatch(b, rng) })/1e3, "encode+recode+decode-µs")
		b.ReportMetric(testing.AllocsPerRun(10, func() { c.relayBatch(b, rng) }), "allocs/batch")
	}
}
