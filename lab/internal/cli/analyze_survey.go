package cli

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/linkstate"
)

// surveyReport is the output of analyze --survey. docs/selectors.md describes each field.
type surveyReport struct {
	Pairs     int                `json:"pairs"`
	Selectors []surveyedSelector `json:"selectors"`
}

type surveyedSelector struct {
	Selector       string  `json:"selector"`
	Routed         float64 `json:"routed"`
	AirtimeRatio   float64 `json:"airtime_ratio"`
	MedianGain     float64 `json:"median_gain"`
	MeanCandidates float64 `json:"mean_candidates"`
	Error          string  `json:"error,omitempty"`
}

func (f *analyzeFlags) printSurvey(out io.Writer, g *linkstate.Graph) error {
	scores, pairs, err := model.Survey(g, f.candidates, model.UDP(analyzePayload))
	if err != nil {
		return err
	}
	r := surveyReport{Pairs: pairs}
	for _, s := range scores {
		row := surveyedSelector{Selector: s.Selector, Routed: s.Routed, AirtimeRatio: s.Overhead, MedianGain: s.Gain, MeanCandidates: s.Candidates}
		if s.Err != nil {
			row.Error = s.Err.Error()
		}
		r.Selectors = append(r.Selectors, row)
	}
	if f.json {
		return printJSON(out, r)
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "%d pairs, to %d of %d destinations\n\n", pairs, min(g.Len(), model.MaxSurveyed), g.Len())
	fmt.Fprint(w, "Selector\tPairs routed\tAirtime over the optimum\tMedian gain over ETX\tCandidates\n")
	var refusals string
	for _, s := range r.Selectors {
		switch {
		case s.Error != "":
			refusals += "\n" + s.Error
		case s.Routed == 0:
			fmt.Fprintf(w, "%s\t0%%\t-\t-\t-\n", s.Selector)
		default:
			fmt.Fprintf(w, "%s\t%.1f%%\t%.3f\t%.1f%%\t%.1f\n", s.Selector, 100*s.Routed, s.AirtimeRatio, 100*s.MedianGain+roundingSlack, s.MeanCandidates)
		}
	}
	if refusals != "" {
		fmt.Fprintln(w, refusals)
	}
	return w.Flush()
}
