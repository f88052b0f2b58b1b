package bench

import (
	"bytes"
	"image/png"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const serverText = `[  5] local 10.77.0.7 port 5201 connected to 10.77.0.1 port 40000
[ ID] Interval           Transfer     Bitrate         Jitter    Lost/Total Datagrams
[  5]   0.00-1.00   sec  82.0 KBytes   672 Kbits/sec  9.1 ms  14/74 (19%)
[  5]   1.00-2.50   sec  0.00 Bytes  0.00 Kbits/sec
[  5]   0.00-2.50   sec  82.0 KBytes   269 Kbits/sec                  receiver
`

func TestIntervalsLeaveOutTheSummary(t *testing.T) {
	if got, want := parseIntervals(serverText), []interval{{1, 672}, {1.5, 0}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func FuzzIntervals(f *testing.F) {
	f.Add(serverText)
	f.Fuzz(func(t *testing.T, text string) {
		for _, i := range parseIntervals(text) {
			if i.kbps < 0 {
				t.Errorf("got %v", i)
			}
		}
	})
}

// A stack that collapses under overload must still be measured near its peak.
func TestLoadSearchFindsThePeak(t *testing.T) {
	const limit = 2000
	for peak := 150.0; peak < limit; peak *= 1.1 {
		goodput := func(load float64) float64 { return min(load, peak*peak/load) }
		probes := 0
		load, err := bestLoad(limit, func(load float64) (float64, error) {
			probes++
			return goodput(load), nil
		})
		if err != nil || goodput(load) < 0.96*peak || probes > 14 {
			t.Errorf("peak %.0f: found %.0f in %d probes, %v", peak, goodput(load), probes, err)
		}
	}
}

func example() (r Results) {
	add := func(scenario, layout, stack string, udp ...float64) {
		r.put(Result{
			Job: Job{Scenario: scenario, Layout: layout, Stack: stack}, UDPLimit: 2000, TCPLimit: 2000, UDP: udp,
			IdlePing: Delays{Sent: 4, RTTs: Samples{1, udp[0] / 100, 50}},
		})
	}
	add("diamond", "d", Soard, 1500, 1700, 1600)
	add("diamond", "d", "babeld", 400)
	add("diamond", "d", "802.11s", 800)
	for i, layout := range []string{"a", "b", "c"} {
		add("random", layout, Soard, []float64{1000, 600, 900}[i])
		add("random", layout, "babeld", []float64{500, 100, 100}[i])
		add("random", layout, "batman-v", []float64{100, 200, 150}[i])
	}
	return r
}

func TestRatiosAreToEachLayoutsBestPeer(t *testing.T) {
	var text strings.Builder
	if err := example().Tables().Write(&text, true); err != nil {
		t.Fatal(err)
	}
	table := regexp.MustCompile(` +`).ReplaceAllString(text.String(), " ")
	for _, want := range []string{
		"| diamond | 1600 (1500–1700) | 400 | – | – | 800 | 2.00 | 2000 | 0.80 |",
		"| random (3 layouts) | 900 (600–1000) | 100 (100–500) | – | 150 (100–200) | – | 3.00 | 2000 | 0.45 |",
		"| diamond | 15.0, 25% lost | 4.00, 25% lost | – | – | 8.00, 25% lost | 3.75 |",
	} {
		if !strings.Contains(table, want) {
			t.Errorf("no line %s in\n%s", want, table)
		}
	}
}

func TestPlotTakesPartialResults(t *testing.T) {
	for _, r := range []Results{example(), {}} {
		var b bytes.Buffer
		if err := r.plotPapers(&b); err != nil {
			t.Fatal(err)
		}
		if _, err := png.DecodeConfig(&b); err != nil {
			t.Error(err)
		}
	}
}

func TestOnlyWhatChangedIsMeasuredAgain(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	install := func(name, text string) {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"soard", "iw", "ip"} {
		install(name, "old")
	}
	s := Suite{Scenarios: Scenarios()[:1], Stacks: []string{Soard, "802.11s"}, Template: Job{Runs: 3, Flags: []string{}}}
	path := filepath.Join(dir, ResultsFile)
	expect := func(want ...string) {
		t.Helper()
		saved, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		jobs, err := s.plan(saved)
		var got []string
		for _, job := range jobs {
			got = append(got, job.Stack)
			saved.put(Result{Job: job})
		}
		if err != nil || !reflect.DeepEqual(got, want) || saved.save(path) != nil {
			t.Fatalf("measures %v, want %v; %v", got, want, err)
		}
	}
	expect(Soard, "802.11s")
	expect()
	install("soard", "new")
	expect(Soard)
	s.Template.Flags = []string{"--protocol", "srcr"}
	expect(Soard)
	s.Template.Runs = 5
	expect(Soard, "802.11s")
}

func TestStandardLayoutsJoinTheirEnds(t *testing.T) {
	for _, s := range Scenarios() {
		for _, layout := range s.Layouts {
			topology, err := loadLayout(layout)
			if err == nil {
				err = topology.CheckPath(topology.Ends, rate)
			}
			if err != nil {
				t.Error(err)
			}
		}
	}
	if _, _, err := findScenario("chain:channels=2"); err == nil {
		t.Error("took a topology that the peers are not set up for")
	}
}
