package bench

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// Kind is one of the two suites: its topologies, its conditions and what it measures.
type Kind string

const (
	// Papers has links of a stated delivery, one collision domain and one rate.
	Papers Kind = "papers"
	// Outdoors has the sites, with each stack set up as its operators would.
	Outdoors Kind = "outdoors"
)

// Defaults returns the settings of a suite's jobs, but for their seconds.
func (k Kind) Defaults() Job {
	if k == Outdoors {
		return Job{Runs: 1, Seed: 1, Driver: "pci"}
	}
	return Job{Runs: 3, Seed: 1}
}

// defaultSeconds is short on the strong site, which is steady, and where a second
// costs the host as much as eight elsewhere.
func (j Job) defaultSeconds() int {
	switch {
	case j.kind() == Papers:
		return 10
	case j.Scenario == "strong":
		return 5
	}
	return 20
}

// Stacks returns those that a suite measures by default.
func (k Kind) Stacks() []string {
	return slices.DeleteFunc(Stacks(), func(name string) bool { return k == Outdoors && name == "batman-v" })
}

// mcastRates returns the broadcast rates to try a stack at. Zero leaves it as it is.
func (k Kind) mcastRates(stack string) []mesh.Rate {
	if k == Outdoors && stack != Soard {
		return []mesh.Rate{mesh.Rate6, mesh.Rate12}
	}
	return []mesh.Rate{0}
}

// Choose returns the scenarios for some topologies, or without any for a whole
// suite. With no suite named it is that of the topologies, or else Papers.
func Choose(suite string, topologies []string) (Kind, []Scenario, error) {
	kind := Kind(suite)
	switch {
	case kind != "" && kind != Outdoors && kind != Papers:
		return "", nil, fmt.Errorf("no suite is named %q; use %s or %s", suite, Outdoors, Papers)
	case len(topologies) == 0 && kind == Outdoors:
		topologies = topology.Sites()
	case len(topologies) == 0:
		return Papers, Scenarios(), nil
	}
	var scenarios []Scenario
	for _, name := range topologies {
		own, scenario, err := findScenario(name)
		if err != nil {
			return "", nil, fmt.Errorf("%w; %s", err, standardSets())
		}
		if kind = cmp.Or(kind, own); kind != own {
			return "", nil, fmt.Errorf("%s belongs to the suite %s, not to %s; %s", name, own, kind, standardSets())
		}
		scenarios = append(scenarios, scenario)
	}
	return kind, scenarios, nil
}

func standardSets() string {
	var papers []string
	for _, s := range Scenarios() {
		papers = append(papers, s.Name)
	}
	return fmt.Sprintf("the suite %s has %s, and the suite %s has %s",
		Outdoors, strings.Join(topology.Sites(), ", "), Papers, strings.Join(papers, ", "))
}
