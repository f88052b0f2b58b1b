// Package experiments reruns the papers' experiments, with one file for each paper.
package experiments

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
)

// Experiment reruns one result of a paper.
type Experiment struct {
	// Name is the paper's, a hyphen, and the result's: soar-diamond.
	Name, Title string
	Run         func(ctx context.Context, e Effort) (report.Report, error)
}

// Effort is how much an experiment may spend, and on what.
type Effort struct {
	// Full asks for the paper's own size. The quick size takes seconds.
	Full   bool
	Runner parallel.Runner
}

// sized chooses a parameter by the Effort.
func sized[T any](e Effort, quick, full T) T {
	if e.Full {
		return full
	}
	return quick
}

var experiments []Experiment

// add is called from the init function of an experiment's own file.
func add(e Experiment) { experiments = append(experiments, e) }

// Find returns those with these names or of these papers; with no name, all.
func Find(names []string) ([]Experiment, error) {
	all := slices.SortedFunc(slices.Values(experiments), func(a, b Experiment) int { return cmp.Compare(a.Name, b.Name) })
	if len(names) == 0 {
		return all, nil
	}
	var found []Experiment
	for _, name := range names {
		before := len(found)
		for _, e := range all {
			if strings.HasPrefix(e.Name+"-", strings.ToLower(name)+"-") {
				found = append(found, e)
			}
		}
		if len(found) == before {
			return nil, fmt.Errorf("unknown experiment %q; see soarlab reproduce --list", name)
		}
	}
	return found, nil
}
