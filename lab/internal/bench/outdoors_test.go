package bench

import (
	"bytes"
	"image/png"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

func TestChoose(t *testing.T) {
	for _, c := range []struct {
		suite, topologies string
		kind              Kind
		want              string
	}{
		{"outdoors", "", Outdoors, "strong street village forest rover"},
		{"", "Village:seed=1 village:seed=3", Outdoors, "village village:seed=3"},
		{"", "clean", Papers, "chain:hops=2,skip=0"},
		{"indoors", "", "", "use outdoors or papers"},
		{"outdoors", "moon", "", "strong, street, village, forest, rover"},
		{"outdoors", "diamond", "", "belongs to the suite papers"},
		{"", "diamond street", "", "belongs to the suite outdoors"},
	} {
		kind, scenarios, err := Choose(c.suite, strings.Fields(c.topologies))
		var layouts []string
		for _, s := range scenarios {
			layouts = append(layouts, s.Layouts...)
		}
		if kind != c.kind || err == nil && strings.Join(layouts, " ") != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %q, %v, %v", c, kind, layouts, err)
		}
	}
	if kind, scenarios, err := Choose("", nil); kind != Papers || len(scenarios) != len(Scenarios()) || err != nil {
		t.Errorf("with nothing named: %q, %v, %v", kind, scenarios, err)
	}
}

// releasedResults is as release 88ea9f2 wrote it.
const releasedResults = `{"results": [{"scenario": "diamond", "topology": "diamond:relays=5,delivery=0.2", "stack": "802.11s",
	"runs": 3, "seconds": 10, "seed": 1, "udp_limit_kbps": 2167, "tcp_limit_kbps": 2143, "tcp_kbps": [389, 402, 415]}]}`

func TestEachSetOfFlagsKeepsItsResults(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	write := func(name, text string) {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"soard", "iw", "ip"} {
		write(name, "old")
	}
	write(ResultsFile, releasedResults)
	path := filepath.Join(dir, ResultsFile)
	expect := func(s Suite, want int) {
		t.Helper()
		saved, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		jobs, err := s.plan(saved)
		for _, job := range jobs {
			saved.put(Result{Job: job})
		}
		if err != nil || len(jobs) != want || saved.save(path) != nil {
			t.Fatalf("measures %v, want %d jobs; %v", jobs, want, err)
		}
	}
	usual := Suite{Scenarios: []Scenario{siteScenario("street", 1)}, Stacks: []string{Soard, "802.11s"}, Template: Outdoors.Defaults()}
	expect(usual, 3)
	with := func(change func(*Job)) Suite {
		s := usual
		change(&s.Template)
		return s
	}
	expect(with(func(j *Job) { j.Flags = []string{"--rate", "12"} }), 1)
	expect(with(func(j *Job) { j.Driver = "usb" }), 3)
	expect(with(func(j *Job) { j.Seed = 2 }), 3)
	expect(with(func(j *Job) { j.Runs = 3 }), 3)
	expect(usual, 0)
	write("soard", "new")
	expect(usual, 1)
	expect(Suite{Scenarios: Scenarios()[:1], Stacks: []string{"802.11s"}, Template: Papers.Defaults()}, 0)
	if saved, _ := Load(path); len(saved.Results) != 14 {
		t.Errorf("holds %d results, want 14", len(saved.Results))
	}
}

func TestPeersCountAtTheirBetterRate(t *testing.T) {
	r := example()
	add := func(stack string, mcast mesh.Rate, kbps float64, inTime int, flags ...string) {
		job := Outdoors.Defaults()
		job.Scenario, job.Layout, job.Seconds, job.Stack, job.McastRate, job.Flags = "street", "street", 20, stack, mcast, flags
		r.put(Result{Job: job, TCP: Samples{kbps}, TCPIdle: Samples{0.9}, Call: Call{Sent: 100, Answered: inTime, InTime: inTime, Idle: 0.8}})
	}
	add(Soard, 0, 3000, 0, "--rate", "12")
	add(Soard, 0, 1500, 99)
	add("babeld", mesh.Rate6, 1000, 90)
	add("babeld", mesh.Rate12, 2000, 50)
	dir := t.TempDir()
	if err := r.WriteReport(dir); err != nil {
		t.Fatal(err)
	}
	read := func(name string) []byte {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	lines := strings.Split(regexp.MustCompile(` +`).ReplaceAllString(string(read("results.md")), " "), "\n")
	for _, want := range []string{
		"| street | 1500, 90% idle | 2000, 90% idle | – | – | 0.75, a loss |",
		"| street --soard '--rate 12' | 3000, 90% idle | 2000, 90% idle | – | – | 1.50 |",
		"| street | 99.0%, 80% idle | 90.0%, 80% idle | – | – | 1.10 |",
		"| street --soard '--rate 12' | soard | | 3000 | 90% | 0.0% | 100.0% | – | – | 80% |",
		"| diamond | 1600 (1500–1700) | 400 | – | – | 800 | 2.00 | 2000 | 0.80 |",
	} {
		if !slices.Contains(lines, want) {
			t.Errorf("no line %s in\n%s", want, read("results.md"))
		}
	}
	for _, name := range []string{"outdoors.png", "goodput.png"} {
		if _, err := png.DecodeConfig(bytes.NewReader(read(name))); err != nil {
			t.Error(name, err)
		}
	}
}

func TestLateAndLostPingsAreNotInTime(t *testing.T) {
	want := Call{Sent: 5, Answered: 3, InTime: 2, Median: 100, P95: 280}
	if got := summarizeCall(5, Samples{2, 100, 300}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestTheRoverIsMeasuredOverWholeTrips(t *testing.T) {
	for _, c := range []struct {
		site          string
		seconds, want int
	}{{"street", 20, 20}, {"rover", 2, 50}, {"rover", 50, 50}, {"rover", 51, 100}} {
		site, err := topology.Load(c.site)
		if err != nil {
			t.Fatal(err)
		}
		if got := countedTime(site.Site, c.seconds); got != time.Duration(c.want)*time.Second {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
