package surveytest

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/survey"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

var seeds = flag.Uint64("seeds", 1, "how many seeds the test of the profiles takes")

const short = 15 * time.Second

func settled(t *testing.T, spec string, cfg sim.Config) *sim.Sim {
	t.Helper()
	cfg.Topology = labtest.Must(topology.Load(spec))(t)
	s := labtest.Must(sim.New(cfg))(t)
	t.Cleanup(s.Close)
	s.Run(20 * time.Second)
	return s
}

func start(s *sim.Sim, from, to sim.Index, duration time.Duration) (running *survey.Survey, err error) {
	s.With(from, func(now mesh.Time, n *node.Node) {
		var plan survey.Plan
		if plan, err = n.PlanSurvey(now, topology.ID(to), "", duration); err == nil {
			running, err = n.StartSurvey(now, plan)
		}
	})
	return running, err
}

func finish(s *sim.Sim, running *survey.Survey) (report *survey.Report, err error) {
	s.RunUntil(2*survey.MaxDuration, func() bool {
		report, err = running.Result()
		return report != nil || err != nil
	})
	return report, err
}

// surveyed returns the report of node 0 on node 1.
func surveyed(t *testing.T, s *sim.Sim, duration time.Duration, mode node.Mode) *survey.Report {
	t.Helper()
	report := labtest.Must(finish(s, labtest.Must(start(s, 0, 1, duration))(t)))(t)
	report.Complete(survey.Radio{Mode: string(mode), Channel: 6})
	return report
}

func behind(driver medium.Driver, seed uint64) sim.Config {
	return sim.Config{Medium: medium.Options{Driver: driver}, Seed: seed}
}

func profile(t *testing.T, name string) medium.Driver {
	return labtest.Must(medium.DriverNamed(name))(t)
}

// played saves a report, and loads it as --driver does.
func played(t *testing.T, report *survey.Report) medium.Driver {
	path := filepath.Join(t.TempDir(), "survey.json")
	labtest.Check(t, os.WriteFile(path, labtest.Must(json.Marshal(report))(t), 0o644))
	return labtest.Must(medium.LoadDriver(path))(t)
}

func near(got, want, margin time.Duration) bool { return (got - want).Abs() <= margin }

func TestEachProfileIsRecognised(t *testing.T) {
	for _, name := range medium.Drivers() {
		for _, site := range []string{"strong", "street"} {
			for seed := range *seeds {
				t.Run(fmt.Sprint(name, "/", site, "/", seed), func(t *testing.T) {
					want := profile(t, name)
					report := surveyed(t, settled(t, site, behind(want, seed)), short, node.Monitor)
					got := played(t, report)
					t.Logf("%+v; echo %v ms, turnaround %v ms, %+v", *report.Driver, report.EchoDelay, report.Turnaround, *report.Goodput)
					if report.Driver.Profile != name || got.Echo != want.Echo || got.Rate != want.Rate || got.Capacity != want.Capacity {
						t.Errorf("got %s, %+v", report.Driver.Profile, got)
					}
					const margin = 100 * time.Microsecond
					if !near(got.Delay, want.Delay, margin) || !near(got.EchoDelay, want.EchoDelay, margin) ||
						!near(got.HoldLast, want.HoldLast, margin) || !near(got.HoldFirst, want.HoldFirst, 5*margin) {
						t.Errorf("got %+v, want %+v", got, want)
					}
				})
			}
		}
	}
}

func TestAReportPlaysLikeItsProfile(t *testing.T) {
	for _, name := range medium.Drivers() {
		t.Run(name, func(t *testing.T) {
			var reports [2]*survey.Report
			var kbps [2]float64
			driver := profile(t, name)
			for i := range reports {
				s := settled(t, "strong", behind(driver, 1))
				reports[i] = surveyed(t, s, 2*survey.MinDuration, node.Monitor)
				labtest.Must(s.AddFlow(sim.Flow{From: 0, To: 2, Load: 30_000}))(t)
				s.Run(500 * time.Millisecond)
				s.Measure()
				s.Run(1500 * time.Millisecond)
				kbps[i], driver = s.Finish().Flows[0].GoodputKbps, played(t, reports[i])
			}
			t.Logf("across a relay: %.0f kb/s with the profile, %.0f with its report", kbps[0], kbps[1])
			if math.Abs(kbps[1]/kbps[0]-1) > 0.1 {
				t.Error("want them within 10%")
			}
			if first, again := reports[0], reports[1]; again.Driver.Profile != name || !near(again.Turnaround.Duration(), first.Turnaround.Duration(), 200*time.Microsecond) {
				t.Errorf("a survey of the played driver gives %s and %v ms, after %v ms", again.Driver.Profile, again.Turnaround, first.Turnaround)
			}
		})
	}
}

func TestTheTableFollowsTheLink(t *testing.T) {
	s := settled(t, "chain:hops=1,delivery=0.7", sim.Config{})
	report := surveyed(t, s, survey.DefaultDuration, node.Monitor)
	if report.Seconds < 55 || report.Seconds > 65 || len(report.Rates) != 1 || len(report.Rates[0].Sizes) != 4 {
		t.Fatalf("got %+v", report)
	}
	for _, cell := range report.Rates[0].Sizes {
		if math.Abs(cell.Delivery()-0.7) > 0.1 {
			t.Errorf("got %+v on a link that delivers 70%%", cell)
		}
	}
	want := 0.7 * 8 * sim.DefaultMTU / mesh.Rate6.Cost(report.Rates[0].Sizes[2].Bytes).Seconds() / 1000
	if got := report.Goodput.Kbps; math.Abs(got/want-1) > 0.07 {
		t.Errorf("the goodput is %.0f kb/s, want %.0f", got, want)
	}
}

func TestAdvice(t *testing.T) {
	for name, c := range map[string]struct {
		topology      string
		config        sim.Config
		load          float64
		mode, channel string
	}{
		"strong link":    {"strong", sim.Config{}, 0, "Use --mode adhoc if", "Keep channel 6"},
		"fading link":    {"street", sim.Config{}, 0, "Keep monitor mode", "Keep channel 6"},
		"ignored rate":   {"strong", behind(profile(t, "fixed-rate"), 0), 0, "it sends at 6 Mb/s", "Keep channel 6"},
		"other networks": {"strong", sim.Config{Medium: medium.Options{OtherNetworks: 0.4, Driver: profile(t, "usb")}}, 0, "", "Try channel 1 or 11"},
		"own traffic":    {"strong", sim.Config{}, 5000, "", "when the mesh is quiet"},
		"weak link":      {"chain:hops=1,delivery=0.4", sim.Config{}, 0, "Only that rate was tried", "add a relay"},
		"adhoc":          {"strong", sim.Config{Mode: node.Adhoc, Medium: medium.Options{Driver: profile(t, "pci")}}, 0, "Keep adhoc mode", "Keep channel 6"},
		"lossy adhoc":    {"chain:hops=1,delivery=0.7", sim.Config{Mode: node.Adhoc}, 0, "Try --mode monitor", ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := settled(t, c.topology, c.config)
			if c.load > 0 {
				labtest.Must(s.AddFlow(sim.Flow{From: 0, To: 2, Load: c.load}))(t)
			}
			report := surveyed(t, s, short, cmp.Or(c.config.Mode, node.Monitor))
			t.Logf("%+v %+v", report.Driver, report.Goodput)
			if a := report.Advice; len(a) != 2 || !strings.Contains(a[0].Text, c.mode) || !strings.Contains(a[1].Text, c.channel) {
				t.Errorf("got %q", a)
			}
		})
	}
}

func TestASizeThatNeverArrivesIsNamed(t *testing.T) {
	s := settled(t, "strong", sim.Config{})
	s.Filter(func(_ *sim.Frame, _ sim.Index, frame []byte) []byte {
		if len(frame) > 2000 {
			return nil
		}
		return frame
	})
	if a := surveyed(t, s, survey.MinDuration, node.Monitor).Advice; len(a) != 3 || !strings.Contains(a[2].Text, "frame_limit. No frame of 2304 bytes") {
		t.Errorf("got %q", a)
	}
}
