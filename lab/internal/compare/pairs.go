package compare

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// Draw describes flows between random nodes. Every pair has an ETX path, so that
// a single-path protocol has a chance on it too.
type Draw struct {
	// Sets is how many sets of flows to draw, each of Flows flows.
	Sets, Flows int
	// Members above zero makes each flow a group of that size.
	Members int
	// MaxDirect is the most that a link between the ends may deliver, either way.
	MaxDirect float64
	// MinHops is the least length of the ETX path.
	MinHops int
	Seed    uint64
}

// picker finds the pairs that a Draw admits, and computes routes only as needed.
type picker struct {
	Draw
	graph  *linkstate.Graph
	etx    candidates.Selector
	tables map[topology.Index]*candidates.Table
}

func (p *picker) admits(from, to topology.Index) (bool, error) {
	if from == to || max(p.graph.BestDelivery(from, to), p.graph.BestDelivery(to, from)) > p.MaxDirect {
		return false, nil
	}
	if p.tables[to] == nil {
		airtime := func(_ topology.Index, _ mesh.Iface, rate mesh.Rate) float64 {
			return rate.Cost(sim.DefaultMTU).Seconds()
		}
		table, err := p.etx.Select(p.graph, to, candidates.Options{Weight: airtime})
		if err != nil {
			return false, err
		}
		p.tables[to] = table
	}
	return len(p.tables[to].Path(from)) > max(1, p.MinHops), nil
}

// From draws the sets. No pair comes twice until all have come; a single flow
// never does, so a small topology can give fewer sets than were asked for.
func (d Draw) From(t *topology.Topology, rates []mesh.Rate) ([][]sim.Flow, error) {
	etx, err := candidates.ByName("etx")
	if err != nil {
		return nil, err
	}
	p := picker{d, t.Graph(rates...), etx, make(map[topology.Index]*candidates.Table)}
	rng, n := rand.New(rand.NewPCG(d.Seed, uint64(d.Flows))), len(t.Nodes)
	var flows []sim.Flow
	// A shuffle of all n² pairs that stores only what it has moved.
	moved := make(map[int]int)
	at := func(i int) int {
		if pair, ok := moved[i]; ok {
			return pair
		}
		return i
	}
	const maxTries = 1_000_000
	for i := 0; i < min(n*n, maxTries) && len(flows) < d.Sets*d.Flows; i++ {
		j := i + rng.IntN(n*n-i)
		pair := at(j)
		moved[j] = at(i)
		flow, ok, err := p.flow(rng, topology.Index(pair/n), topology.Index(pair%n))
		if err != nil {
			return nil, err
		} else if ok {
			flows = append(flows, flow)
		}
	}
	if len(flows) < d.Flows {
		return nil, fmt.Errorf("%s has only %d of the %d flows asked for; ask for fewer flows or members, or relax --max-direct or --min-hops", t.Name, len(flows), d.Flows)
	}
	sets := slices.Collect(slices.Chunk(slices.Clone(flows[:len(flows)/d.Flows*d.Flows]), d.Flows))
	for d.Flows > 1 && len(sets) < d.Sets {
		rng.Shuffle(len(flows), func(i, j int) { flows[i], flows[j] = flows[j], flows[i] })
		sets = append(sets, slices.Clone(flows[:d.Flows]))
	}
	return sets, nil
}

// flow returns the flow between two nodes, or to a group that includes the second.
func (p *picker) flow(rng *rand.Rand, from, to topology.Index) (sim.Flow, bool, error) {
	if ok, err := p.admits(from, to); !ok || p.Members == 0 {
		return sim.Flow{From: from, To: to}, ok, err
	}
	flow := sim.Flow{From: from, Members: []topology.Index{to}}
	for _, i := range rng.Perm(p.graph.Len()) {
		if member := topology.Index(i); member != to && len(flow.Members) < p.Members {
			if ok, err := p.admits(from, member); err != nil {
				return flow, false, err
			} else if ok {
				flow.Members = append(flow.Members, member)
			}
		}
	}
	return flow, len(flow.Members) == p.Members, nil
}
