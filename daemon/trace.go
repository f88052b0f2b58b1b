package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	probeEvery = 50 * time.Millisecond
	// traceTimeout is how long answers may take after the last probe.
	traceTimeout = 2 * time.Second
)

// trace sends probes to a node and tallies the relays that they took.
func (d *daemon) trace(ctx context.Context, target string, count int) (*control.Trace, error) {
	if count < 1 || count > control.MaxProbes {
		return nil, fmt.Errorf("a trace cannot have %d probes; use 1 to %d", count, control.MaxProbes)
	}
	s, err := d.snapshot(ctx, 0)
	if err != nil {
		return nil, err
	}
	to, err := resolve(s.graph, target)
	if err != nil {
		return nil, err
	}
	if to == d.id {
		return nil, errors.New("that is this node; name another")
	}
	select { // One at a time, since the node has one list of results.
	case d.tracing <- struct{}{}:
		defer func() { <-d.tracing }()
	case <-ctx.Done():
		return nil, errors.New("other traces are running; try again")
	}
	waiting := map[node.TraceID]bool{}
	var results []node.TraceResult
	for turn := 0; turn < count || len(waiting) > 0 && turn < count+int(traceTimeout/probeEvery); turn++ {
		errLoop := d.loop.do(ctx, func(now mesh.Time) {
			for _, r := range d.loop.node.Traces() {
				if waiting[r.ID] {
					delete(waiting, r.ID)
					r.Relays = slices.Clone(r.Relays)
					results = append(results, r)
				}
			}
			if turn < count {
				var id node.TraceID
				id, err = d.loop.node.Trace(now, to)
				waiting[id] = true
			}
		})
		if err = errors.Join(errLoop, err); err != nil {
			return nil, fmt.Errorf("tracing %v: %w", s.node(to), err)
		}
		if !sleep(ctx, probeEvery) {
			return nil, ctx.Err()
		}
	}
	return s.tally(to, count, results), nil
}

// resolve finds a node by its identity, name or address.
func resolve(g *linkstate.Graph, target string) (mesh.NodeID, error) {
	id, _ := mesh.ParseNodeID(target)
	if _, ok := g.Index(id); ok {
		return id, nil
	}
	address, _ := netip.ParseAddr(target)
	var matches []string
	for i := range linkstate.Index(g.Len()) {
		if n := g.Node(i); n.Name != "" && strings.EqualFold(control.Printable(n.Name), target) || slices.Contains(n.Addresses, address) {
			id, matches = n.ID, append(matches, n.ID.String())
		}
	}
	switch len(matches) {
	case 0:
		return 0, fmt.Errorf("no node is known as %q; give a name, identity or address from `soarctl routes`", target)
	case 1:
		return id, nil
	}
	return 0, fmt.Errorf("several nodes are known as %q; give one of %s", target, strings.Join(matches, ", "))
}

func (s *snapshot) tally(to mesh.NodeID, sent int, results []node.TraceResult) *control.Trace {
	t := &control.Trace{To: s.node(to), Sent: sent, Answered: len(results), Paths: []control.TracePath{}, Relays: []control.TraceRelay{}}
	for _, r := range results {
		relays := s.nodes(r.Relays)
		i := slices.IndexFunc(t.Paths, func(p control.TracePath) bool { return slices.Equal(p.Relays, relays) })
		if i < 0 {
			i, t.Paths = len(t.Paths), append(t.Paths, control.TracePath{Relays: relays})
		}
		p := &t.Paths[i]
		p.Probes++
		p.Share = float64(p.Probes) / float64(len(results))
		p.RTTMS += (milliseconds(r.RTT) - p.RTTMS) / float64(p.Probes)
		for _, relay := range relays {
			i := slices.IndexFunc(t.Relays, func(r control.TraceRelay) bool { return r.Node == relay })
			if i < 0 {
				i, t.Relays = len(t.Relays), append(t.Relays, control.TraceRelay{Node: relay})
			}
			t.Relays[i].Probes++
			t.Relays[i].Share = float64(t.Relays[i].Probes) / float64(len(results))
		}
	}
	slices.SortStableFunc(t.Paths, func(a, b control.TracePath) int { return cmp.Compare(b.Probes, a.Probes) })
	slices.SortStableFunc(t.Relays, func(a, b control.TraceRelay) int { return cmp.Compare(b.Probes, a.Probes) })
	return t
}
