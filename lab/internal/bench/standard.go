package bench

import (
	"cmp"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

// comparison is one row of the outdoor summary: soard against the best peer, as the
// median over one or more scenarios.
type comparison struct {
	site string
	// conditions says how it differs from the site's first layout with the defaults.
	conditions string
	scenarios  []Scenario
}

const draws = 3

// comparisons returns those by which soard is judged.
func comparisons() (all []comparison) {
	for _, site := range topology.Sites() {
		first := siteScenario(site, 1)
		c := comparison{site: site, scenarios: []Scenario{first}}
		switch site {
		case "village", "forest":
			c.conditions = "3 layouts"
			for seed := uint64(2); seed <= draws; seed++ {
				c.scenarios = append(c.scenarios, siteScenario(site, seed))
			}
		case "rover":
			c.conditions = "3 seeds"
			for first.Seed = 2; first.Seed <= draws; first.Seed++ {
				c.scenarios = append(c.scenarios, first)
			}
		default:
			first.Driver = "usb"
			all, c = append(all, c), comparison{site, "usb driver", []Scenario{first}}
		}
		all = append(all, c)
	}
	for _, site := range topology.Sites() {
		adhoc := siteScenario(site, 1)
		adhoc.Flags = []string{"--mode", "adhoc"}
		all = append(all, comparison{site, "adhoc mode", []Scenario{adhoc}})
	}
	return all
}

func (c comparison) name() string { return strings.TrimSuffix(c.site+", "+c.conditions, ", ") }

// Standard returns every scenario of the outdoor summary. Each comparison's first come
// first, so that a run which is cut short still has every row.
func Standard() (scenarios []Scenario) {
	for draw := range draws {
		for _, c := range comparisons() {
			if draw < len(c.scenarios) {
				scenarios = append(scenarios, c.scenarios[draw])
			}
		}
	}
	return scenarios
}

// job returns the template as it applies to one of the scenario's layouts.
func (s Scenario) job(template Job, layout string) Job {
	j := template
	j.Scenario, j.Failover, j.Layout = s.Name, s.Failover, layout
	j.Driver, j.Seed, j.Flags = cmp.Or(s.Driver, j.Driver), cmp.Or(s.Seed, j.Seed), slices.Concat(s.Flags, j.Flags)
	j.Seconds = cmp.Or(j.Seconds, j.defaultSeconds())
	return j
}

// label is that of a site's row in the tables.
func (s Scenario) label() string { return s.job(Outdoors.Defaults(), s.Layouts[0]).label() }
