package flow

import (
	"bytes"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
)

func joiner(t testing.TB) (*protocoltest.Node, *Flow) {
	n := protocoltest.New(protocoltest.Graph(protocoltest.Chain(2, 1)...), 2)
	table := NewTable(n.Env, Options[*Flow]{Protocol: "test", Lifetime: time.Second, Joins: true, New: func(f Flow) *Flow { return &f }})
	f, err := table.Join(n.Now, 1, Ends{Source: 1, Destination: 2, Boot: protocoltest.Boot})
	if err != nil {
		t.Fatal(err)
	}
	f.MaxWait = time.Second
	return n, f
}

func cut(n *protocoltest.Node, f *Flow, number, size int) (head, tail []byte) {
	packet := n.Env.Pool.Copy(protocoltest.Packet(number, protocoltest.MTU))
	rest := f.Cut(packet, size)
	return packet.Data, rest.Data
}

func TestPiecesAreJoinedInEitherOrder(t *testing.T) {
	for _, size := range []int{LeastPiece, 700, protocoltest.MTU - 1} {
		for _, order := range [][2]Seq{{0, 1}, {1, 0}} {
			n, f := joiner(t)
			head, tail := cut(n, f, 5, size)
			for _, s := range order {
				f.Resequence(n.Now, s, [][]byte{head, tail}[s])
			}
			if len(head) != size || len(n.Delivered) != 1 || !bytes.Equal(n.Delivered[0], protocoltest.Packet(5, protocoltest.MTU)) {
				t.Errorf("cut at %d, in the order %v: delivered %d packets", size, order, len(n.Delivered))
			}
		}
	}
}

func TestAHeadIsNotJoinedToAnotherPacketsTail(t *testing.T) {
	n, f := joiner(t)
	head, _ := cut(n, f, 1, 700)
	_, tail := cut(n, f, 2, 700)
	f.Resequence(n.Now, 0, head)
	f.Resequence(n.Now, 3, tail)
	f.Resequence(n.Now, 4, protocoltest.Packet(3, 100))
	f.SkipTo(n.Now, 3)
	if got := n.Numbers(); len(got) != 1 || got[0] != 3 || n.Drops[forwarder.DropRetries] != 1 {
		t.Errorf("delivered %v, and dropped %v", got, n.Drops)
	}
}

func TestOnlyIPIsCut(t *testing.T) {
	n, f := joiner(t)
	trace := n.Env.Pool.Copy(bytes.Repeat([]byte{1}, 204))
	if f.Cut(trace, LeastPiece) != nil || len(trace.Data) != 204 {
		t.Error("a trace was cut")
	}
}

func FuzzPieces(f *testing.F) {
	f.Add([]byte{0xc5, 1}, []byte{tailMark, 2})
	f.Add(bytes.Repeat([]byte{0xe0}, 2000), bytes.Repeat([]byte{tailMark}, 2000))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		n, flow := joiner(t)
		flow.Resequence(n.Now, 1, second)
		flow.Resequence(n.Now, 0, first)
		for _, packet := range n.Delivered {
			if len(packet) > max(2048, len(first)) || packet[0]&pieceBit != 0 {
				t.Errorf("delivered %d bytes that begin with %#x", len(packet), packet[0])
			}
		}
		if lent := n.Env.Pool.Lent(); lent > 0 {
			t.Errorf("%d buffers are still lent", lent)
		}
	})
}
