// Package bench measures soard beside babeld, batman-adv and 802.11s, on hwsim
// in the QEMU guest. docs/benchmark.md gives the method.
package bench

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// What every stack is held to in the suite Papers. Outdoors, only convergence applies.
const (
	rate        = mesh.Rate6
	mtu         = 1500
	udpPayload  = 1400
	convergence = 60 * time.Second
)

// Scenario is one row of the report: a topology, or several layouts of one kind.
type Scenario struct {
	Name    string
	Layouts []string
	// Failover measures the gap when a relay falls silent, in place of goodput.
	Failover bool
	// Driver and Seed, if set, replace the suite's. Flags go to soard before the suite's.
	Driver string
	Seed   uint64
	Flags  []string
}

const failoverLayout = "two-paths"

// Scenarios returns the standard set of the suite Papers.
func Scenarios() []Scenario {
	var layouts []string
	for seed := 1; seed <= 5; seed++ {
		layouts = append(layouts, fmt.Sprintf("random:nodes=8,diagonal=400,beta=2.7,sigma=6,seed=%d", seed))
	}
	return []Scenario{
		{Name: "diamond", Layouts: []string{"diamond:relays=5,delivery=0.2"}},
		{Name: "chain", Layouts: []string{"chain:hops=4,skip=0.71"}},
		{Name: "random", Layouts: layouts},
		{Name: "clean", Layouts: []string{"chain:hops=2,skip=0"}},
		{Name: "failover", Layouts: []string{failoverLayout}, Failover: true},
	}
}

// findScenario returns a standard scenario, or else one for a site or for any
// topology with a single radio channel.
func findScenario(name string) (Kind, Scenario, error) {
	for _, s := range Scenarios() {
		if s.Name == name {
			return Papers, s, nil
		}
		if slices.Contains(s.Layouts, name) {
			s.Layouts = []string{name}
			return Papers, s, nil
		}
	}
	t, err := topology.Load(name)
	if err != nil {
		return "", Scenario{}, err
	}
	if t.Site != nil {
		return Outdoors, siteScenario(name, t.Site.Seed), nil
	}
	for _, n := range t.Nodes {
		if !slices.Equal(n.Channels, []mesh.Channel{topology.DefaultChannel}) {
			return "", Scenario{}, fmt.Errorf("%s: the benchmark needs every node to have one radio on channel 1, and %s does not", name, n.Name)
		}
	}
	return Papers, Scenario{Name: name, Layouts: []string{name}}, t.CheckPath(t.Ends, rate)
}

// siteScenario gives a layout one spelling, so that its saved results are found.
func siteScenario(spec string, seed uint64) Scenario {
	name, _, _ := strings.Cut(strings.ToLower(spec), ":")
	if seed == 1 {
		return Scenario{Name: name, Layouts: []string{name}}
	}
	return Scenario{Name: name, Layouts: []string{fmt.Sprintf("%s:seed=%d", name, seed)}}
}

func loadLayout(layout string) (*topology.Topology, error) {
	if layout != failoverLayout {
		return topology.Load(layout)
	}
	nodes := []topology.Node{{Name: "src"}, {Name: "r1"}, {Name: "r2"}, {Name: "dst"}}
	return topology.New(layout, nodes, slices.Concat(
		topology.Both(0, 1, 1), topology.Both(1, 3, 1), topology.Both(0, 2, 1), topology.Both(2, 3, 1)))
}
