package bench

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// standardJobs plans the whole outdoor suite, with stand-ins for the programs.
func standardJobs(t *testing.T, saved Results, tcpOnly bool) []Job {
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	for _, name := range []string{"soard", "iw", "ip", "babeld", "batctl"} {
		must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o755))
	}
	s := Suite{Scenarios: Standard(), Stacks: Outdoors.Stacks(), Template: Outdoors.Defaults()}
	s.Template.TCPOnly = tcpOnly
	jobs, err := s.plan(saved)
	must(t, err)
	return jobs
}

func TestTheStandardSuiteMeasuresEachPeerOnceOnEachMedium(t *testing.T) {
	var own []string
	jobs := standardJobs(t, Results{}, false)
	for _, job := range jobs {
		if job.Stack == Soard {
			own = append(own, strings.Replace(job.label(), " --soard '--mode adhoc'", "/adhoc", 1))
		}
	}
	const want = "strong, strong --driver usb, street, street --driver usb, village, forest, rover, " +
		"strong/adhoc, street/adhoc, village/adhoc, forest/adhoc, rover/adhoc, " +
		"village:seed=2, forest:seed=2, rover --seed 2, village:seed=3, forest:seed=3, rover --seed 3"
	if got := strings.Join(own, ", "); got != want || len(jobs)-len(own) != 13*6 {
		t.Errorf("%d jobs of peers, and soard on %s", len(jobs)-len(own), got)
	}
}

func TestPublishedPeersNeedNoMeasuringAgain(t *testing.T) {
	saved, err := Load("../../../docs/outdoors.json")
	must(t, err)
	for _, job := range standardJobs(t, saved, true) {
		if job.Stack != Soard && saved.find(job) != nil {
			t.Errorf("measures %v again", job)
		}
	}
}

func TestTCPAloneServesOnlyForTCPAlone(t *testing.T) {
	for _, c := range []struct{ saved, wanted, again bool }{{false, true, false}, {true, true, false}, {true, false, true}} {
		var saved Results
		for _, job := range standardJobs(t, Results{}, c.saved) {
			saved.put(Result{Job: job})
		}
		if jobs := standardJobs(t, saved, c.wanted); len(jobs) > 0 != c.again {
			t.Errorf("%+v: %d jobs", c, len(jobs))
		}
	}
}

func TestASeriesOfPingsHasAKnownLength(t *testing.T) {
	if got := seriesTime(500, callInterval); got != 10980*time.Millisecond {
		t.Errorf("got %v", got)
	}
}

func tcpResult(s Scenario, stack string, mcast mesh.Rate, kbps float64) Result {
	job := s.job(Outdoors.Defaults(), s.Layouts[0])
	job.Stack, job.McastRate, job.TCPOnly = stack, mcast, true
	return Result{Job: job, TCP: Samples{kbps}, TCPIdle: Samples{kbps / 1e4}}
}

func TestTheSummaryGivesMedianRatiosAndSaysWhatIsMissing(t *testing.T) {
	var r Results
	for i, own := range []float64{3000, 900, 4800} {
		s, peer := siteScenario("village", uint64(i+1)), []float64{1000, 1000, 4000}[i]
		r.Results = append(r.Results, tcpResult(s, Soard, 0, own), tcpResult(s, "babeld", mesh.Rate6, 500), tcpResult(s, "babeld", mesh.Rate12, peer))
	}
	first, adhoc, rover := siteScenario("village", 1), siteScenario("village", 1), siteScenario("rover", 1)
	adhoc.Flags, rover.Seed = []string{"--mode", "adhoc"}, 2
	r.Results = append(r.Results, tcpResult(first, "802.11s", mesh.Rate6, 700), tcpResult(adhoc, Soard, 0, 800),
		tcpResult(rover, Soard, 0, 2000), tcpResult(rover, "babeld", mesh.Rate6, 1000),
		tcpResult(siteScenario("strong", 1), Soard, 0, 5000), tcpResult(siteScenario("street", 1), "babeld", mesh.Rate6, 1000))
	tables := r.siteTables()
	want := [][]string{
		{"strong", "5000", "–", "–", "50%", "none"},
		{"village, 3 layouts", "3000, 900, 4800", "1000, 1000, 4000", "1.20", "9%", "babeld, 802.11s (1 of 6 jobs)"},
		{"rover, 3 seeds", "–, 2000, –", "–, 1000, –", "2.00 (from 1 of 3)", "20%", "babeld (1 of 6 jobs)"},
		{"village, adhoc mode", "800", "1000", "0.80, a loss", "8%", "babeld, 802.11s (1 of 2 jobs)"},
	}
	if !reflect.DeepEqual(tables[0].Rows, want) || len(tables[2].Rows) != 0 {
		t.Errorf("got %q, and the pings %q", tables[0].Rows, tables[2].Rows)
	}
	if got := tables[3].Rows[0]; !slices.Equal(got[5:], slices.Repeat([]string{"–"}, 5)) {
		t.Errorf("a job with no pings shows %q", got)
	}
	must(t, r.plotSites(io.Discard))
}

func TestMergingKeepsBothRunsAndOnlyReadsTheOther(t *testing.T) {
	street := siteScenario("street", 1)
	full := func(r Result) Result { r.TCPOnly, r.Call.Sent = false, 500; return r }
	rebuilt := tcpResult(street, Soard, 0, 4)
	rebuilt.Build = "new"
	here := Results{[]Result{full(tcpResult(street, Soard, 0, 1)), full(tcpResult(street, "babeld", mesh.Rate6, 2)), tcpResult(street, "802.11s", mesh.Rate6, 3)}}
	there := Results{[]Result{rebuilt, tcpResult(street, "babeld", mesh.Rate6, 5), tcpResult(street, "802.11s", mesh.Rate6, 6), tcpResult(street, "babeld", mesh.Rate12, 7)}}
	s := Suite{Dir: t.TempDir(), Merge: []string{t.TempDir()}, Parallel: 1}
	other := filepath.Join(s.Merge[0], ResultsFile)
	must(t, here.save(filepath.Join(s.Dir, ResultsFile)))
	must(t, there.save(other))
	before, _ := os.ReadFile(other)
	_, err := s.Run(t.Context())
	must(t, err)
	saved, err := Load(filepath.Join(s.Dir, ResultsFile))
	must(t, err)
	var got Samples
	for _, r := range saved.Results {
		got = append(got, r.TCP...)
	}
	if after, _ := os.ReadFile(other); !slices.Equal(got, Samples{4, 2, 6, 7}) || !bytes.Equal(before, after) {
		t.Errorf("merged to %v", got)
	}
}
