package protocoltest

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// FuzzMulticast feeds each node of a chain of three a script of messages, beginning
// with what they really say. A node must not panic, and must free all that it took.
func FuzzMulticast(f *testing.F, factory forwarder.MulticastFactory) {
	start := func() *Mesh {
		m := newMesh(Graph(Chain(3, 0.9)...), func(n *Node) { n.StartMulticast(factory) })
		m.Node(1).SendToGroup(1, 2, 3)
		m.Node(1).SendToGroup(2, 2, 3)
		return m
	}
	var seed []byte
	m := start()
	m.Lose = func(from, _ mesh.NodeID, message []byte) bool {
		seed = append(binary.BigEndian.AppendUint16(append(seed, byte(from-1)), uint16(len(message))), message...)
		return false
	}
	if m.Run(300 * time.Millisecond); !slices.Contains(m.Node(3).Numbers(), 1) {
		f.Fatal("the first packet did not cross the chain, so the seed would cover little")
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, script []byte) {
		for id := range mesh.NodeID(3) {
			n := start().Nodes[id]
			step := func(d time.Duration) {
				n.Wait(d)
				n.PullFrame()
			}
			for r := wire.NewReader(script); r.Len() > 0; {
				step(20 * time.Millisecond)
				from, message := mesh.NodeID(r.Uint8()%3+1), r.Bytes(int(r.Uint16()))
				if from != n.Env.ID && len(message) <= wire.MaxFrame {
					_ = n.Hear(from, slices.Clone(message))
				}
			}
			for range 200 {
				step(time.Second)
			}
			if lent, flows := n.Env.Pool.Lent(), n.Multicast.Streams(); lent > 0 || len(flows) > 0 {
				t.Errorf("node %v still holds %d buffers and %d flows", n.Env.ID, lent, len(flows))
			}
		}
	})
}
