package batch_test

import (
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/exor"
	"github.com/soarmesh/soarmesh/forwarder/more"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

var carriers = []forwarder.Factory{exor.Factory(), more.Factory()}

func TestABatchThatCannotFinishExpires(t *testing.T) {
	for _, f := range carriers {
		m := protocoltest.NewMesh(f, protocoltest.Chain(3, 1)...)
		m.Node(1).Send(3, 0, 8)
		m.Lose = func(_, to mesh.NodeID, _ []byte) bool { return to == 3 }
		m.Run(10 * time.Second)
		m.Lose = nil
		m.Node(1).Send(3, 8, 8)
		m.Run(time.Second)
		if got := m.Node(3).Numbers(); !slices.Equal(got, []int{8, 9, 10, 11, 12, 13, 14, 15}) || m.Node(1).Drops[forwarder.DropRetries] != 8 {
			t.Errorf("%s delivered %v, with drops %v", f.Name, got, m.Node(1).Drops)
		}
	}
}

func TestQueuedPacketsFollowADestinationThroughItsRestart(t *testing.T) {
	for _, f := range carriers {
		m := protocoltest.NewMesh(f, protocoltest.Chain(2, 1)...)
		source, destination := m.Node(1), m.Node(2)
		source.Send(2, 0, 2)
		destination.Env.Boot++
		nodes := []linkstate.Node{*source.View.Node(0), *source.View.Node(1)}
		nodes[1].Boot++
		source.View = linkstate.NewGraph(nodes, slices.Concat(source.View.Out(0), source.View.Out(1)))
		source.Send(2, 2, 1)
		if m.Run(time.Second); !slices.Equal(destination.Numbers(), []int{0, 1, 2}) {
			t.Errorf("%s delivered %v", f.Name, destination.Numbers())
		}
	}
}
