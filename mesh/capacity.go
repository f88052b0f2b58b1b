package mesh

import "time"

// Capacity is what a cable carries, in bits a second.
type Capacity float64

// The units of Capacity, and the most that any cable counts for.
const (
	Kbps         Capacity = 1e3
	Mbps         Capacity = 1e6
	FullCapacity          = wiredMbps * Mbps
)

// Time returns how long size bytes take to pass.
func (c Capacity) Time(size int) time.Duration {
	return time.Duration(8 * float64(size) * float64(time.Second) / float64(c))
}
