package report

import (
	"image/png"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestNamesStayText(t *testing.T) {
	table := Table{Header: []string{"name", "value"}}
	table.Add("=cmd()", "-1.5")
	table.Add("a;@b|\x1b[2J", "-2+3")
	var csv, text, markdown strings.Builder
	if table.WriteCSV(&csv) != nil || table.WriteText(&text) != nil || table.WriteMarkdown(&markdown) != nil {
		t.Fatal("cannot write")
	}
	if want := "name,value\n'=cmd(),-1.5\na;'@b|\ufffd[2J,'-2+3\n"; csv.String() != want {
		t.Errorf("CSV %q", csv.String())
	}
	if strings.Contains(text.String(), "\x1b") || !strings.Contains(markdown.String(), `b\|`) {
		t.Errorf("text %q, markdown %q", text.String(), markdown.String())
	}
}

func TestSampleStatistics(t *testing.T) {
	s := Sample{10, 9, 8, 7, 6, math.NaN(), 5, 4, 3, 2, 1}
	low, high := s.MedianInterval()
	if s.Interval(3) != "5.500 ± 2.166" || s.Median() != 5.5 || low != 2 || high != 9 || s.ShareBelow(3) != 0.2 {
		t.Errorf("mean %s, median %v in %v to %v", s.Interval(3), s.Median(), low, high)
	}
	if got := (Sample{}).Interval(1) + (Sample{2}).Interval(1); got != "-2.0" {
		t.Errorf("too few values: %q", got)
	}
}

func TestPlotsSurviveMissingValues(t *testing.T) {
	series := []Series{{Name: "a", Points: []Point{{0, 0, 0}, {1, 2, 3}, {2, math.NaN(), 0}}}, {Name: "empty"}}
	r := Report{Plots: []Plot{
		{Name: "lines", Series: series, LogX: true, LogY: true},
		{Name: "bars", Series: series, Categories: []string{"x", "y", "z"}},
		{Name: "nothing", LogY: true},
	}}
	folder := t.TempDir()
	if err := r.Save(folder, "r"); err != nil {
		t.Fatal(err)
	}
	for _, p := range r.Plots {
		data, _ := os.ReadFile(filepath.Join(folder, p.Name+".png"))
		if config, err := png.DecodeConfig(strings.NewReader(string(data))); err != nil || config.Width != 768 {
			t.Errorf("%s: %+v, %v", p.Name, config, err)
		}
	}
}
