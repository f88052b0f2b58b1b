package bench

import (
	"math"
	"slices"
)

// row is a scenario's results: for each layout, one for each stack or nil.
type row struct {
	name     string
	failover bool
	layouts  [][]*Result
}

// rows groups the results of the suite Papers, with the standard scenarios first.
func (r Results) rows() (rows []row) {
	r = r.of(Papers)
	var names []string
	for _, s := range Scenarios() {
		names = append(names, s.Name)
	}
	for _, result := range r.Results {
		if !slices.Contains(names, result.Scenario) {
			names = append(names, result.Scenario)
		}
	}
	for _, name := range names {
		row, seen := row{name: name}, map[string]bool{}
		for _, result := range r.Results {
			if result.Scenario != name || seen[result.Layout] {
				continue
			}
			seen[result.Layout], row.failover = true, result.Failover
			var layout []*Result
			for _, stack := range Stacks() {
				layout = append(layout, r.find(Job{Layout: result.Layout, Stack: stack}))
			}
			row.layouts = append(row.layouts, layout)
		}
		if len(row.layouts) > 0 {
			rows = append(rows, row)
		}
	}
	return rows
}

// metric is one figure of the report.
type metric struct {
	title    string
	failover bool
	samples  func(*Result) Samples
	// quantile is the figure's place among the samples.
	quantile float64
	// limit is nil for a time, where less is better.
	limit func(*Result) float64
	// pings is set if the samples are single pings, not runs.
	pings func(*Result) Delays
}

func pingMetric(title string, quantile float64, pings func(*Result) Delays) metric {
	return metric{title: title, quantile: quantile, pings: pings, samples: func(r *Result) Samples { return pings(r).RTTs }}
}

var metrics = []metric{
	{title: "UDP goodput, kb/s", quantile: 0.5, samples: func(r *Result) Samples { return r.UDP }, limit: func(r *Result) float64 { return r.UDPLimit }},
	{title: "TCP goodput, kb/s", quantile: 0.5, samples: func(r *Result) Samples { return r.TCP }, limit: func(r *Result) float64 { return r.TCPLimit }},
	pingMetric("Idle ping, median, ms", 0.5, func(r *Result) Delays { return r.IdlePing }),
	pingMetric("Ping beside TCP, 95th percentile, ms", 0.95, func(r *Result) Delays { return r.LoadedPing }),
	{title: "Failover gap, ms", failover: true, quantile: 0.5, samples: func(r *Result) Samples { return r.Gap }},
}

// figure is NaN if there is none.
func (m metric) figure(r *Result) float64 {
	if r == nil {
		return math.NaN()
	}
	return m.samples(r).Quantile(m.quantile)
}

// across returns a value for each layout that has one.
func (r row) across(value func(layout []*Result) float64) (values Samples) {
	for _, layout := range r.layouts {
		if v := value(layout); !math.IsNaN(v) {
			values = append(values, v)
		}
	}
	return values
}

// cell returns the values whose median and range a stack's entry shows: those
// of its runs, or with several layouts those of the layouts.
func (m metric) cell(r row, stack int) Samples {
	if only := r.layouts[0][stack]; len(r.layouts) == 1 && only != nil && m.pings == nil {
		return m.samples(only)
	}
	return r.across(func(layout []*Result) float64 { return m.figure(layout[stack]) })
}

// ratio returns the median over layouts of soard's figure to the best peer's there.
func (m metric) ratio(r row) float64 {
	return r.across(func(layout []*Result) float64 {
		best := math.NaN()
		for _, peer := range layout[1:] {
			if v := m.figure(peer); math.IsNaN(best) || m.limit != nil && v > best || m.limit == nil && v < best {
				best = v
			}
		}
		return m.figure(layout[0]) / best
	}).Median()
}

func (m metric) medianLimit(r row) float64 {
	return r.across(func(layout []*Result) float64 {
		return m.limit(layout[slices.IndexFunc(layout, func(r *Result) bool { return r != nil })])
	}).Median()
}

// shareOfLimit returns the median over layouts of soard's figure to the limit.
func (m metric) shareOfLimit(r row) float64 {
	return r.across(func(layout []*Result) float64 {
		if layout[0] == nil {
			return math.NaN()
		}
		return m.figure(layout[0]) / m.limit(layout[0])
	}).Median()
}
