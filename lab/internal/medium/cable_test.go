package medium

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

func TestABottleneckQueuesAndThenDrops(t *testing.T) {
	const size, each, delay = 1250, 10 * time.Millisecond, 7 * time.Millisecond
	for queue, want := range map[time.Duration]int{0: 3, 50 * time.Millisecond: 5} {
		l := link{rates: []topology.Link{{Bottleneck: topology.Bottleneck{Capacity: mesh.Mbps, Delay: delay, Queue: queue}}}}
		passed := 0
		for range 10 {
			took, ok := l.cross(mesh.Time(time.Second), size)
			if !ok {
				continue
			}
			passed++
			if due := delay + min(queue, time.Duration(passed)*each); (took - due).Abs() > 200*time.Microsecond {
				t.Errorf("with a queue of %v, frame %d takes %v, want %v", queue, passed, took, due)
			}
		}
		if passed != want {
			t.Errorf("with a queue of %v, %d frames of a burst pass, want %d", queue, passed, want)
		}
	}
}
