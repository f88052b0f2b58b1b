package fanout_test

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/flood"
	"github.com/soarmesh/soarmesh/internal/fanout"
	"github.com/soarmesh/soarmesh/internal/fanout/fanouttest"
	"github.com/soarmesh/soarmesh/mesh"
)

func TestAWindowPassesEachPacketOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var w fanout.Window
		const base = fanout.Seq(math.MaxUint32 - fanout.Span)
		seen, newest := map[int]bool{}, 0
		for _, n := range rapid.SliceOf(rapid.IntRange(0, 3*fanout.Span)).Draw(t, "packets") {
			want := !seen[n] && n > newest-fanout.Span
			had := w.Has(base + fanout.Seq(n))
			if fresh, _ := w.Add(base + fanout.Seq(n)); fresh != want || had == want {
				t.Fatalf("packet %d after %d: fresh %v, had %v", n, newest, fresh, had)
			}
			seen[n], newest = true, max(newest, n)
		}
	})
}

func newTable(since *mesh.Time) (*fanouttest.Node, *fanout.Table[int]) {
	n := fanouttest.New(flood.Factory(), 2, 2)
	return n, fanout.NewTable[int]("test", &n.Env, func() []forwarder.Membership {
		return []forwarder.Membership{{Group: fanouttest.Group, Since: *since}}
	})
}

func TestPacketsWaitABoundedTimeForTheirTurn(t *testing.T) {
	var since mesh.Time
	n, table := newTable(&since)
	table.InOrder(time.Second)
	s, _ := table.Heard(n.Now, 1, 1, fanouttest.Group)
	check := func(arrivals []byte, want ...byte) {
		t.Helper()
		for _, number := range arrivals {
			table.Arrive(n.Now, s, fanout.Seq(number), fanouttest.Packet(number))
		}
		if table.Expire(n.Now); !slices.Equal(n.Delivered, want) {
			t.Errorf("after %v the host got %v, want %v", arrivals, n.Delivered, want)
		}
		n.Delivered = nil
	}
	check([]byte{1, 3, 2, 3, 0, 1}, 0, 1, 2, 3)
	check([]byte{6, 7})
	n.Now = table.Due()
	check(nil, 6, 7)
	check([]byte{4, 8}, 4, 8)
	n.Now = n.Now.Add(time.Second)
	since = n.Now
	check([]byte{100}, 100)
	if s.Delivered != 9 || s.Expected != 10 || s.Duplicates != 2 || n.Env.Pool.Lent() != 0 {
		t.Errorf("got %+v with %d buffers; want 9 of 10, since a new join is not owed the gap", s.StreamStatus, n.Env.Pool.Lent())
	}
}

func TestAFullTableKeepsStreamsThatCouldStillRepeat(t *testing.T) {
	n, table := newTable(new(mesh.Time))
	for id := range fanout.ID(fanout.Limit) {
		if _, err := table.Heard(n.Now, id, 1, fanouttest.Group); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := table.Heard(n.Now.Add(time.Second), fanout.Limit, 1, fanouttest.Group); !errors.Is(err, forwarder.ErrFull) {
		t.Errorf("got %v from a full table", err)
	}
	if _, err := table.Heard(n.Now.Add(fanout.Expiry/2), fanout.Limit, 1, fanouttest.Group); err != nil {
		t.Errorf("got %v, although the other streams are idle", err)
	}
}
