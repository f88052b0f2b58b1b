package ratecontrol

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

func ms(n int) mesh.Time { return mesh.Time(time.Duration(n) * time.Millisecond) }

func push(q *FairQueue, now mesh.Time, conversation uint32, size int) {
	p := q.pool.Copy(make([]byte, size))
	p.Conversation = conversation
	q.Push(now, p)
}

func TestConversationsShareBytesEqually(t *testing.T) {
	q := NewFairQueue(NewPool(1024))
	for range 100 {
		push(q, 0, 1, 1500)
		push(q, 0, 2, 500)
	}
	var bytes [3]int
	for range 80 {
		p := q.Pop(0, MaxPacket)
		bytes[p.Conversation] += len(p.Data)
	}
	if bytes[1] != 30000 || bytes[2] != 30000 {
		t.Errorf("served %v", bytes)
	}
}

func TestASparseConversationGoesFirstAndIsNotDropped(t *testing.T) {
	q := NewFairQueue(NewPool(1024))
	for range 2 * QueueLimit {
		push(q, 0, 1, 1500)
	}
	q.Pop(0, MaxPacket)
	push(q, 0, 2, 100)
	push(q, 0, 1, 1500)
	if p := q.Pop(0, MaxPacket); p.Conversation != 2 || q.Dropped() != QueueLimit+1 {
		t.Errorf("served %d first, and dropped %d", p.Conversation, q.Dropped())
	}
}

func TestOnlyAStandingQueueLosesPackets(t *testing.T) {
	for depth, drops := range map[int]bool{4: false, 20: true} {
		q := NewFairQueue(NewPool(1024))
		for i := range 200 {
			if push(q, ms(10*i), 1, 1500); i >= depth {
				q.pool.Free(q.Pop(ms(10*i), MaxPacket))
			}
		}
		if (q.Dropped() > 0) != drops {
			t.Errorf("a queue of %d ms lost %d", 10*depth, q.Dropped())
		}
	}
}

func TestQueueingLosesNoBufferAndLeavesSomeForRelaying(t *testing.T) {
	rng, pool := rand.New(rand.NewPCG(1, 2)), NewPool(100)
	q := NewFairQueue(pool)
	for i := range 20000 {
		if rng.IntN(5) < 3 {
			push(q, ms(i), rng.Uint32N(100), 1+rng.IntN(2000))
		} else {
			pool.Free(q.Pop(ms(i), rng.IntN(3000)))
		}
		if pool.Lent() != q.Len() || q.Len() > 50 {
			t.Fatalf("%d lent and %d queued", pool.Lent(), q.Len())
		}
	}
	if q.Clear(); pool.Lent() != 0 || q.Bytes() != 0 {
		t.Errorf("%d buffers and %d bytes left", pool.Lent(), q.Bytes())
	}
}
