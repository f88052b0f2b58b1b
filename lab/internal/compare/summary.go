package compare

import (
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

// behind is the ratio to the baseline under which a case counts as lost.
const behind = 0.9

// figure is a column of the summary and of the list of runs.
type figure struct {
	key, heading string
	decimals     int
	measure      Measure
}

var figures = []figure{
	{"goodput_kbps", "goodput kb/s", 0, Goodput},
	{"delivery_ratio", "delivery", 3, func(r *sim.Result) float64 { return float64(r.DeliveryRatio) }},
	{"transmissions_per_packet", "transmissions", 2, func(r *sim.Result) float64 { return float64(r.TransmissionsPerPacket) }},
	{"delay_ms", "delay ms", 1, func(r *sim.Result) float64 { return float64(r.DelayMs) }},
	{"ping_p95_ms", "ping 95% ms", 1, pingPercentile},
	{"fairness", "fairness", 3, Fairness},
	{"control_airtime", "control airtime", 4, func(r *sim.Result) float64 { return r.ControlAirtime }},
}

func pingPercentile(r *sim.Result) float64 {
	if i := slices.IndexFunc(r.Flows, func(f sim.FlowResult) bool { return f.Traffic == sim.TrafficPing }); i >= 0 {
		return float64(r.Flows[i].DelayP95Ms)
	}
	return math.NaN()
}

// Estimate is a figure over a Sample.
type Estimate struct {
	Mean sim.Figure `json:"mean"`
	// Margin is half the width of the mean's 95% confidence interval.
	Margin sim.Figure `json:"margin"`
	Median sim.Figure `json:"median"`
}

// Gain is a contender's goodput over the baseline's, case by case.
type Gain struct {
	Median sim.Figure `json:"median"`
	// Low and High bound the median with 95% confidence.
	Low    sim.Figure `json:"median_low"`
	High   sim.Figure `json:"median_high"`
	Worst  sim.Figure `json:"worst"`
	Behind sim.Figure `json:"share_below_0.9"`
}

// Standing is how one contender did.
type Standing struct {
	Name    string              `json:"name"`
	Figures map[string]Estimate `json:"figures"`
	Gain    Gain                `json:"goodput_ratio"`
}

// Record is one run.
type Record struct {
	Contender string `json:"contender"`
	Topology  string `json:"topology"`
	// Case counts from one.
	Case int    `json:"case"`
	Seed uint64 `json:"seed"`
	*sim.Result
}

// Summary is a whole comparison, as JSON gives it.
type Summary struct {
	Baseline   string     `json:"baseline"`
	Contenders []Standing `json:"contenders"`
	Runs       []Record   `json:"runs"`
}

func gain(ratios report.Sample) Gain {
	low, high := ratios.MedianInterval()
	worst := append(ratios.Sorted(), math.NaN())[0]
	return Gain{sim.Figure(ratios.Median()), sim.Figure(low), sim.Figure(high), sim.Figure(worst), sim.Figure(ratios.ShareBelow(behind))}
}

// Summary sets the contenders beside the one with this index.
func (o *Outcome) Summary(baseline int) Summary {
	summary := Summary{Baseline: o.Contenders[baseline].Name}
	for c, contender := range o.Contenders {
		standing := Standing{contender.Name, make(map[string]Estimate), gain(o.Ratios(c, baseline, Goodput))}
		for _, f := range figures {
			sample := o.Sample(c, f.measure)
			standing.Figures[f.key] = Estimate{sim.Figure(sample.Mean()), sim.Figure(sample.Margin()), sim.Figure(sample.Median())}
		}
		summary.Contenders = append(summary.Contenders, standing)
		for i, sc := range o.Cases {
			for seed := range o.Seeds {
				summary.Runs = append(summary.Runs, Record{contender.Name, sc.Topology.Name, i + 1, sc.Seed + uint64(seed), o.Result(c, i, seed)})
			}
		}
	}
	return summary
}
