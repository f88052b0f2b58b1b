package cli

import (
	"encoding/json"
	"encoding/xml"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func writeLinks(t *testing.T, rows string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "links.csv")
	if err := os.WriteFile(path, []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

const figure41CSV = "from,to,delivery\nS,A,0.67\nS,B,0.85\nS,D,0.15\nB,A,0.64\nA,D,0.4\nB,D,0.31\n"

// analysis spells the promised field names apart from the code that writes them.
type analysis struct {
	Mean         float64   `json:"expected_transmissions"`
	Variance     float64   `json:"variance"`
	Candidates   []string  `json:"candidates"`
	Delivery     float64   `json:"delivery_ratio"`
	Gain         *float64  `json:"gain"`
	Distribution []float64 `json:"distribution"`
	Forwarders   []struct {
		Rate string `json:"rate"`
	} `json:"forwarders"`
}

func modelJSON[T any](t *testing.T, args ...string) (value T) {
	t.Helper()
	stdout, stderr, status := soarlab(t, append(args, "--json")...)
	if err := json.Unmarshal([]byte(stdout), &value); err != nil || status != 0 {
		t.Fatalf("%v: status %d, %v, %s", args, status, err, stderr)
	}
	return value
}

func TestAnalyzeFigure41(t *testing.T) {
	path := writeLinks(t, figure41CSV)
	for selector, want := range map[string]analysis{
		"exor": {Mean: 3.64, Candidates: []string{"A", "B"}}, "oapf": {Mean: 3.46, Candidates: []string{"D", "B"}},
		"lcor": {Mean: 3.36, Candidates: []string{"D", "A"}}, "mts": {Mean: 3.36, Candidates: []string{"D", "A"}},
	} {
		got := modelJSON[analysis](t, "analyze", "--topology", path, "--from", "S", "--to", "D", "--selector", selector, "--candidates", "2")
		if math.Floor(100*got.Mean)/100 != want.Mean || !slices.Equal(got.Candidates, want.Candidates) || got.Gain != nil {
			t.Errorf("%s gives %v at %v, with the gain %v", selector, got.Candidates, got.Mean, got.Gain)
		}
	}
}

func TestAnalyzeCapsRetriesOnlyWhenAsked(t *testing.T) {
	args := []string{"analyze", "--topology", "diamond", "--selector", "etx"}
	if got := modelJSON[analysis](t, args...); got.Mean != 6 || math.Abs(got.Variance-20) > 1e-9 || got.Delivery != 1 || got.Distribution[2] != 0.2 || math.Abs(*got.Gain) > 1e-9 {
		t.Errorf("with no cap: %+v", got)
	}
	if got := modelJSON[analysis](t, append(args, "--retries", "0")...); math.Abs(got.Mean-1.2) > 1e-9 || got.Delivery != 0.2 {
		t.Errorf("with no retries: %+v", got)
	}
	if stdout, _, _ := soarlab(t, "analyze", "--topology", "diamond"); !strings.Contains(stdout, "6.000 transmissions, gain 58.5%") {
		t.Errorf("the text is:\n%s", stdout)
	}
}

func TestAnalyzeChoosesRatesByAirtime(t *testing.T) {
	path := writeLinks(t, "from,to,delivery,rate\na,b,1,6\na,b,0.5,54\n")
	if got := modelJSON[analysis](t, "analyze", "--topology", path, "--rate", "auto"); got.Mean != 2 || got.Forwarders[0].Rate != "54" {
		t.Errorf("got %v transmissions at %v", got.Mean, got.Forwarders)
	}
}

func TestAnalyzeDrawsPicturesInWhichNamesStayText(t *testing.T) {
	path, dir := writeLinks(t, strings.ReplaceAll(figure41CSV, "A", "<b>&")), t.TempDir()
	read := func(name string) string {
		modelJSON[analysis](t, "analyze", "--topology", path, "--to", "D", "--picture", filepath.Join(dir, name))
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	if _, err := png.Decode(strings.NewReader(read("route.PNG"))); err != nil {
		t.Error(err)
	}
	if !strings.HasPrefix(read("route.pdf"), "%PDF") {
		t.Error("the PDF is none")
	}
	var svg struct {
		Texts []string `xml:"g>text"`
	}
	if err := xml.Unmarshal([]byte(read("route.svg")), &svg); err != nil || !slices.Contains(svg.Texts, "<b>&") {
		t.Errorf("the SVG has the texts %q (%v)", svg.Texts, err)
	}
}

func TestAnalyzeAndPlanExplainBadInput(t *testing.T) {
	path := writeLinks(t, figure41CSV)
	faint := writeLinks(t, "from,to,delivery\na,b,1e-200\n")
	for want, args := range map[string][]string{
		"no path from D to S":   {"analyze", "--topology", path, "--from", "D", "--to", "S"},
		"work both ways":        {"analyze", "--topology", path, "--selector", "soar"},
		"has no position":       {"analyze", "--topology", path, "--selector", "dpor"},
		"unknown selector":      {"analyze", "--topology", path, "--selector", "best"},
		"--candidates is -1":    {"analyze", "--topology", path, "--candidates", "-1"},
		"--retries is -1":       {"analyze", "--topology", path, "--retries", "-1"},
		".png, .svg or .pdf":    {"analyze", "--topology", path, "--picture", "route.bmp"},
		"deliver so little":     {"analyze", "--topology", faint},
		"--distance is NaN":     {"plan", "--distance", "NaN"},
		"--candidates is 0":     {"plan", "--candidates", "0"},
		"over 10,000 km":        {"plan", "--beta", "1", "--sigma", "30"},
		"leave one of them out": {"analyze", "--topology", path, "--survey", "--from", "S"},
		"--radio is":            {"plan", "--radio", "wifi"},
		"--placement is":        {"plan", "--placement", "best"},
		"not reach one metre":   {"plan", "--power", "0", "--threshold", "-10"},
		"a shorter --distance":  {"plan", "--distance", "50000", "--placement", "quasi-optimal", "--csv", path},
	} {
		if stdout, stderr, status := soarlab(t, args...); status != 1 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%v: status %d, message %q, want %q", args, status, stderr, want)
		}
	}
}

func TestSurveyScoresEverySelector(t *testing.T) {
	r := modelJSON[surveyReport](t, "analyze", "--survey", "--topology", writeLinks(t, figure41CSV), "--candidates", "2")
	scores := map[string]surveyedSelector{}
	for _, s := range r.Selectors {
		scores[s.Selector] = s
	}
	// Of the six pairs, the cap costs mts only S to D: 3.3687 against 3.2270.
	if got, want := scores["mts"].AirtimeRatio, math.Pow(3.3687/3.2270, 1.0/6); r.Pairs != 6 || math.Abs(got-want) > 1e-4 {
		t.Errorf("over %d pairs mts takes %v of the optimum, want %v", r.Pairs, got, want)
	}
	if scores["exor"].AirtimeRatio <= scores["oapf"].AirtimeRatio || scores["etx"].Routed != 0 || !strings.Contains(scores["por"].Error, "no position") {
		t.Errorf("the scores are %+v", scores)
	}
}
