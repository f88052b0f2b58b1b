package thesis

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/multicast"
	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
)

// Size is how much of the thesis's experiments to run.
type Size struct {
	// Nodes are the densities for figures 7.5 and 7.10. The other figures use Ends.
	Nodes, Ends []int
	// Members are the group sizes for figures 7.6 to 7.16, ending in the largest.
	Members  []int
	Seeds    int
	Duration time.Duration
}

// seeds returns the layouts for a density. A dense one varies less, and its link
// state takes far longer to simulate.
func (z Size) seeds(nodes int) int {
	if nodes > 40 {
		return max(1, z.Seeds/4)
	}
	return z.Seeds
}

// Full is the thesis's own 20 layouts, with runs of one minute in place of five.
func Full() Size {
	return Size{Nodes: []int{20, 40, 60, 80, 100}, Ends: []int{20, 100}, Members: []int{2, 5, 10}, Seeds: 20, Duration: time.Minute}
}

// Quick keeps to the sparse network, whose link state is cheap to simulate.
func Quick() Size {
	return Size{Nodes: []int{20, 30}, Ends: []int{20}, Members: []int{2, 5, 10}, Seeds: 4, Duration: 20 * time.Second}
}

const (
	usualLifetime = 9 * time.Second
	shortLifetime = 3300 * time.Millisecond
)

// printed holds the delivery ratios that the thesis's text states, by protocol,
// nodes and members. Its figures did not print numbers.
var printed = map[string]string{
	"MORP(1) 20 2": "74%", "MORP(2) 20 2": "94%", "MORP(3) 20 2": "98%", "MORP(1) 100 2": "90%",
	"MORP(1) 100 5": "94%", "MORP(2) 100 5": "98%",
}

// point is one protocol at one density and group size, over all seeds.
type point struct {
	name           string
	nodes, members int
	outcomes       []multicast.Outcome
}

func (p *point) sample(measure func(multicast.Outcome) float64) (s report.Sample) {
	for _, o := range p.outcomes {
		s = append(s, measure(o))
	}
	return s
}

type measure struct {
	name, label string
	decimals    int
	of          func(multicast.Outcome) float64
}

var measures = []measure{
	{"delivery", "delivered, %", 1, func(o multicast.Outcome) float64 { return 100 * o.Delivery }},
	{"cost", "data transmissions", 1, func(o multicast.Outcome) float64 { return o.Cost }},
	{"overhead", "frames per delivery", 1, func(o multicast.Outcome) float64 { return o.Overhead }},
	{"delay", "delay, ms", 0, func(o multicast.Outcome) float64 { return o.DelayMs }},
}

// sweep returns the points by density, then protocol, then group size.
func (z Size) sweep(ctx context.Context, runner parallel.Runner, nodes, members []int, contenders ...multicast.Contender) (points []point, err error) {
	var trials []multicast.Trial
	for _, n := range nodes {
		for _, c := range contenders {
			for seed := range z.seeds(n) {
				trials = append(trials, multicast.Trial{Contender: c, Nodes: n, Members: members, Duration: z.Duration, Seed: uint64(seed + 1)})
			}
		}
	}
	outcomes, err := parallel.Map(ctx, runner, len(trials), func(ctx context.Context, i int) ([]multicast.Outcome, error) { return trials[i].Run(ctx) })
	if err != nil {
		return nil, err
	}
	for first := 0; first < len(trials); first += z.seeds(trials[first].Nodes) {
		for i, size := range members {
			p := point{name: trials[first].Name, nodes: trials[first].Nodes, members: size}
			for _, groups := range outcomes[first : first+z.seeds(p.nodes)] {
				p.outcomes = append(p.outcomes, groups[i])
			}
			points = append(points, p)
		}
	}
	return points, nil
}

func (z Size) table(points []point) report.Table {
	t := report.Table{
		Header: []string{"nodes", "layouts", "members", "protocol", "thesis delivered"},
		Note:   fmt.Sprintf("Simulated means with 95%% confidence intervals, over runs of %v.", z.Duration),
	}
	for _, m := range measures {
		t.Header = append(t.Header, m.label)
	}
	for _, p := range points {
		row := []string{strconv.Itoa(p.nodes), strconv.Itoa(len(p.outcomes)), strconv.Itoa(p.members), p.name, printed[fmt.Sprintf("%s %d %d", p.name, p.nodes, p.members)]}
		for _, m := range measures {
			row = append(row, p.sample(m.of).Interval(m.decimals))
		}
		t.Add(row...)
	}
	return t
}

// plotPoints draws one measure. place gives each point's line and position, or no line.
func plotPoints(name, axis string, m measure, points []point, place func(point) (line string, x int)) report.Plot {
	chart := report.Plot{Name: name + "-" + m.name, XLabel: axis, YLabel: m.label}
	lines := map[string]int{}
	for _, p := range points {
		line, x := place(p)
		if line == "" {
			continue
		}
		if _, ok := lines[line]; !ok {
			lines[line], chart.Series = len(chart.Series), append(chart.Series, report.Series{Name: line})
		}
		chart.Series[lines[line]].AddMean(float64(x), p.sample(m.of))
	}
	return chart
}

// Retransmissions is figures 7.3 and 7.4: MORP's delivery by its limit on retransmissions.
func (z Size) Retransmissions(ctx context.Context, runner parallel.Runner) (report.Report, error) {
	var contenders []multicast.Contender
	limits := map[string]int{}
	for limit := 1; limit <= 5; limit++ {
		contenders, limits[multicast.MORP(limit).Name] = append(contenders, multicast.MORP(limit)), limit
	}
	points, err := z.sweep(ctx, runner, z.Ends, []int{2, 10}, contenders...)
	chart := plotPoints("morp-retries", "retransmissions", measures[0], points, func(p point) (string, int) {
		return fmt.Sprintf("%d nodes, %d members", p.nodes, p.members), limits[p.name]
	})
	return report.Report{Tables: []report.Table{z.table(points)}, Plots: []report.Plot{chart}}, err
}

// Density is figures 7.5 and 7.10: five members among more and more nodes.
func (z Size) Density(ctx context.Context, runner parallel.Runner) (report.Report, error) {
	points, err := z.sweep(ctx, runner, z.Nodes, []int{5}, multicast.MORP(1), multicast.MORP(2), multicast.ODMRP(usualLifetime), multicast.ODMRP(shortLifetime), multicast.ADMR())
	r := report.Report{Tables: []report.Table{z.table(points)}}
	r.Tables[0].Note += " Over all densities, the thesis has about 92% for MORP(1), 83% for ODMRP-3-9, 48% for ODMRP-3-3.3 and 89% for ADMR."
	for _, m := range measures[:2] {
		r.Plots = append(r.Plots, plotPoints("morp-density", "nodes", m, points, func(p point) (string, int) { return p.name, p.nodes }))
	}
	return r, err
}

// GroupSize is figures 7.6 to 7.9 and 7.11 to 7.16: every measure by the number of members.
func (z Size) GroupSize(ctx context.Context, runner parallel.Runner) (report.Report, error) {
	points, err := z.sweep(ctx, runner, z.Ends, z.Members, multicast.MORP(1), multicast.MORP(2), multicast.MORP(3), multicast.ODMRP(usualLifetime), multicast.ODMRP(shortLifetime), multicast.ADMR())
	largest := z.Members[len(z.Members)-1]
	reached := report.Table{
		Title: fmt.Sprintf("Packets that reach so many of %d members", largest), Header: []string{"nodes", "protocol", "any", "half", "all"},
		Note: "At 20 nodes, the thesis has about 90% reach all ten for MORP(2), 95% for MORP(3), and under 20% for ODMRP-3-3.3.",
	}
	var r report.Report
	for _, nodes := range z.Ends {
		name := fmt.Sprint("morp-members-", nodes)
		for _, m := range measures {
			r.Plots = append(r.Plots, plotPoints(name, "members", m, points, func(p point) (string, int) {
				if p.nodes != nodes {
					return "", 0
				}
				return p.name, p.members
			}))
		}
		chart := report.Plot{Name: name + "-reach", XLabel: "members reached, at least", YLabel: "share of packets"}
		for _, p := range points {
			if p.nodes != nodes || p.members != largest {
				continue
			}
			share := func(n int) float64 { return p.sample(func(o multicast.Outcome) float64 { return o.Reach[n] }).Mean() }
			line := report.Series{Name: p.name}
			for n := 1; n <= largest; n++ {
				line.Add(float64(n), share(n))
			}
			chart.Series = append(chart.Series, line)
			reached.Add(strconv.Itoa(nodes), p.name, report.Percent(share(1), 1), report.Percent(share(largest/2), 1), report.Percent(share(largest), 1))
		}
		r.Plots = append(r.Plots, chart)
	}
	r.Tables = []report.Table{z.table(points), reached}
	return r, err
}
