package linkstate

import (
	"testing"
	"time"
)

func TestGridIsReachableSoonAfterAColdStart(t *testing.T) {
	for _, delivery := range []float64{1, 0.7} {
		n := newNet(t, 1, 49).grid(7, delivery)
		t.Log(delivery, n.until(5*time.Second, "everyone reaches everyone", n.connected))
	}
}

func TestRestartedNodeIsBackWithinASecondOrTwo(t *testing.T) {
	n := newNet(t, 1, 25).grid(5, 1)
	n.run(15 * time.Second)
	n.restart(12)
	t.Log(n.until(2*time.Second, "all know the new boot", func() bool {
		g := n.nodes[0].Graph()
		i, ok := g.Index(testID(12))
		return ok && g.Node(i).Boot == n.nodes[12].boot && n.connected()
	}))
}
