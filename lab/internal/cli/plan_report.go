package cli

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/lab/internal/model/picture"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// The single path is first, since the others' gains are over it.
var placementKinds = []struct {
	name  string
	place func(model.Line) (model.Placement, error)
}{
	{"single", model.Line.SinglePath},
	{"half", func(l model.Line) (model.Placement, error) { return l.Spaced(2) }},
	{"quarter", func(l model.Line) (model.Placement, error) { return l.Spaced(4) }},
	{"quasi-optimal", model.Line.QuasiOptimal},
}

func placementNames() (names []string) {
	for _, kind := range placementKinds {
		names = append(names, kind.name)
	}
	return names
}

// planReport is the output of plan. docs/planning.md describes each field.
type planReport struct {
	Distance   float64       `json:"distance_m"`
	Beta       float64       `json:"beta"`
	Sigma      float64       `json:"sigma_db"`
	Power      float64       `json:"power_dbm"`
	Threshold  float64       `json:"threshold_dbm"`
	Frequency  float64       `json:"frequency_mhz"`
	Distances  []float64     `json:"max_progress_distances_m"`
	Deliveries []float64     `json:"deliveries"`
	Progress   []float64     `json:"progress_m"`
	LowerBound float64       `json:"lower_bound"`
	UpperBound *float64      `json:"upper_bound"`
	GainBound  float64       `json:"gain_bound"`
	Placements []plannedLine `json:"placements"`
}

type plannedLine struct {
	Name                  string    `json:"name"`
	ExpectedTransmissions float64   `json:"expected_transmissions,omitempty"`
	Gain                  *float64  `json:"gain,omitempty"`
	Positions             []float64 `json:"positions_m,omitempty"`
	Error                 string    `json:"error,omitempty"`
	placement             model.Placement
}

func newPlanReport(s topology.Shadowing, distance float64, candidates int) *planReport {
	line := model.NewLine(s.Delivery, distance, candidates)
	dBm := func(watts float64) float64 { return 10*math.Log10(watts) + 30 }
	r := &planReport{
		Distance: distance, Beta: s.Beta, Sigma: s.Sigma, Power: dBm(s.Power), Threshold: dBm(s.Threshold), Frequency: s.Frequency / 1e6,
		LowerBound: line.LowerBound(), GainBound: line.GainBound(),
	}
	for _, step := range line.Steps() {
		r.Distances, r.Progress = append(r.Distances, step.Distance), append(r.Progress, step.Progress)
		r.Deliveries = append(r.Deliveries, s.Delivery(step.Distance))
	}
	for _, kind := range placementKinds {
		p, err := kind.place(line)
		r.Placements = append(r.Placements, plannedLine{Name: kind.name, ExpectedTransmissions: p.Mean, Positions: p.Positions, placement: p})
		planned := &r.Placements[len(r.Placements)-1]
		if err != nil {
			planned.Error = err.Error()
			continue
		}
		if single := r.Placements[0]; single.Error == "" {
			planned.Gain = new(model.Gain(single.ExpectedTransmissions, p.Mean))
		}
		if r.UpperBound == nil || p.Mean < *r.UpperBound {
			r.UpperBound = &p.Mean
		}
	}
	return r
}

func (r *planReport) print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "Shadowing with beta %g and sigma %g dB; %.1f dBm sent and %.1f dBm needed at %g MHz\n", r.Beta, r.Sigma, r.Power, r.Threshold, r.Frequency)
	fmt.Fprint(w, "\nCandidate\tBest distance\tDelivery\tProgress a transmission\n")
	for i, d := range r.Distances {
		fmt.Fprintf(w, "%d\t%.2f m\t%.3f\t%.2f m\n", i+1, d, r.Deliveries[i], r.Progress[i])
	}
	fmt.Fprintf(w, "\nOver %g m\nLower bound\t%.3f transmissions\n", r.Distance, r.LowerBound)
	if r.UpperBound != nil {
		fmt.Fprintf(w, "Upper bound\t%.3f transmissions, by the best placement below\n", *r.UpperBound)
	}
	fmt.Fprintf(w, "Gain over a single path\tat most %.1f%%\n", 100*r.GainBound)
	fmt.Fprint(w, "\nPlacement\tNodes\tTransmissions\tGain\tMetres from the source\n")
	for _, p := range r.Placements {
		if p.Error != "" {
			fmt.Fprintf(w, "%s\t-\t-\t-\t%s\n", p.Name, p.Error)
			continue
		}
		const shown = 16
		var places []string
		for _, x := range p.Positions[:min(shown, len(p.Positions))] {
			places = append(places, fmt.Sprintf("%.0f", x))
		}
		if len(p.Positions) > shown {
			places = append(places, "... (--json has all)")
		}
		gain := "-"
		if p.Gain != nil {
			gain = fmt.Sprintf("%.1f%%", 100**p.Gain)
		}
		fmt.Fprintf(w, "%s\t%d\t%.3f\t%s\t%s\n", p.Name, len(p.Positions), p.ExpectedTransmissions, gain, strings.Join(places, " "))
	}
	return w.Flush()
}

// save writes the placement as a topology file and as a picture, where a path is given.
func (p plannedLine) save(s topology.Shadowing, csvPath, picturePath string) error {
	const cure = "choose another --placement, or a shorter --distance"
	if p.Error != "" {
		return fmt.Errorf("%s: %s; %s", p.Name, p.Error, cure)
	}
	if len(p.Positions) > topology.MaxNodes {
		return fmt.Errorf("%s: the placement has %d nodes, and a topology at most %d; %s", p.Name, len(p.Positions), topology.MaxNodes, cure)
	}
	positions := make([]mesh.Position, len(p.Positions))
	for i, x := range p.Positions {
		positions[i].X = x
	}
	t, err := topology.Place(p.Name, positions, s)
	if err != nil {
		return err
	}
	t.Nodes[t.Ends.From].Name, t.Nodes[t.Ends.To].Name = "src", "dst"
	if csvPath != "" {
		text := bytes.NewBufferString("from,to,delivery\n")
		for _, l := range t.Links {
			fmt.Fprintf(text, "%s,%s,%.6f\n", t.Nodes[l.From].Name, t.Nodes[l.To].Name, l.Delivery)
		}
		if err := os.WriteFile(csvPath, text.Bytes(), 0o666); err != nil {
			return err
		}
	}
	if picturePath == "" {
		return nil
	}
	chain, err := model.NewChain(p.placement.Table, 0, model.NoCap)
	if err != nil {
		return err
	}
	title := fmt.Sprintf("The %s placement: %d nodes, %.2f transmissions a packet", p.Name, len(p.Positions), p.ExpectedTransmissions)
	return picture.Save(picturePath, title, t.Graph(), p.placement.Table, chain.Loads())
}
