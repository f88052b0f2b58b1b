package surveytest

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/survey"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// surveyAir adds up the airtime of each node's frames of a survey from now on.
func surveyAir(t *testing.T, s *sim.Sim) map[sim.Index]time.Duration {
	air := map[sim.Index]time.Duration{}
	s.Tap(func(f *sim.Frame) {
		if wire.Type(labtest.Must(s.Body(f))(t)[0]) == survey.Type {
			air[f.From] += f.Airtime
		}
	})
	return air
}

func TestLostTrialsLeaveTheEstimatesAlone(t *testing.T) {
	s := settled(t, "chain:hops=2,skip=0", sim.Config{})
	s.Filter(func(f *sim.Frame, _ sim.Index, frame []byte) []byte {
		if _, trial := survey.TrialRate(labtest.Must(s.Body(f))(t)); trial && len(frame) > 200 {
			return nil
		}
		return frame
	})
	running, least := labtest.Must(start(s, 0, 1, short))(t), 1.0
	for report, err := running.Result(); report == nil; report, err = running.Result() {
		labtest.Check(t, err)
		s.Run(100 * time.Millisecond)
		least = math.Min(least, s.Node(0).Neighbors(s.Clock(0))[0].Rates[0].Out)
	}
	if report, _ := running.Result(); least < 0.95 || report.Goodput != nil || report.Rates[0].Sizes[1].Heard != 0 {
		t.Errorf("the estimate fell to %.2f, and the report is %+v", least, report)
	}
}

func TestTheMeshKeepsMostOfTheAir(t *testing.T) {
	var kbps [2]float64
	for i := range kbps {
		s := settled(t, "chain:hops=2,skip=0", behind(profile(t, "pci"), 1))
		labtest.Must(s.AddFlow(sim.Flow{From: 0, To: 2, Load: 4000}))(t)
		s.Run(time.Second)
		air, began := surveyAir(t, s), s.Now()
		if s.Measure(); i == 0 {
			s.Run(short)
		} else {
			t.Logf("%+v", surveyed(t, s, short, node.Monitor).Driver)
		}
		kbps[i] = s.Finish().Flows[0].GoodputKbps
		if share := float64(air[0]+air[1]) / float64(s.Now().Sub(began)); share > 0.25 {
			t.Errorf("the survey took %.2f of the air", share)
		}
	}
	t.Logf("a saturating flow gets %.0f kb/s alone, and %.0f beside a survey", kbps[0], kbps[1])
	if kbps[1] < 0.7*kbps[0] {
		t.Error("want at least 0.7 as much")
	}
}

func TestAStoppedSurveyFallsSilentAndMakesRoom(t *testing.T) {
	s := settled(t, "strong", sim.Config{})
	running := labtest.Must(start(s, 0, 1, survey.DefaultDuration))(t)
	s.Run(10 * time.Second)
	if _, err := start(s, 0, 1, short); !errors.Is(err, survey.ErrRunning) {
		t.Errorf("a second survey gives %v", err)
	}
	running.Stop()
	s.Run(100 * time.Millisecond)
	air := surveyAir(t, s)
	s.Run(5 * time.Second)
	if _, err := running.Result(); !errors.Is(err, survey.ErrStopped) || len(air) > 0 {
		t.Errorf("got %v, and then frames for %v", err, air)
	}
	surveyed(t, s, survey.MinDuration, node.Monitor)
}

func TestTwoNodesCanSurveyEachOther(t *testing.T) {
	s := settled(t, "strong", behind(profile(t, "usb"), 1))
	for _, running := range []*survey.Survey{labtest.Must(start(s, 0, 1, short))(t), labtest.Must(start(s, 1, 0, short))(t)} {
		if report := labtest.Must(finish(s, running))(t); report.Driver.Profile != "usb" {
			t.Errorf("got %+v", report.Driver)
		}
	}
}

func TestSkimmingHidesNoTrial(t *testing.T) {
	s := settled(t, "chain:hops=1", sim.Config{Configure: func(_ sim.Index, cfg *node.Config) { cfg.Skim = true }})
	if g := surveyed(t, s, survey.MinDuration, node.Monitor).Goodput; g == nil || g.Delivery < 0.9 {
		t.Errorf("got %+v", g)
	}
}

func TestASurveyGivesUp(t *testing.T) {
	for name, fault := range map[string]func(*sim.Sim){
		"the far node dies": func(s *sim.Sim) { s.Kill(1) },
		"the radio goes": func(s *sim.Sim) {
			s.With(0, func(now mesh.Time, n *node.Node) { n.SetInterfaceUp(now, 0, false) })
		},
	} {
		s := settled(t, "strong", behind(profile(t, "pci"), 1))
		running := labtest.Must(start(s, 0, 1, survey.DefaultDuration))(t)
		s.Run(10 * time.Second)
		fault(s)
		began := s.Now()
		if _, err := finish(s, running); !errors.Is(err, survey.ErrSilent) || s.Now().Sub(began) > 7*time.Second {
			t.Errorf("%s: got %v after %v", name, err, s.Now().Sub(began))
		}
	}
}

func TestRefusalsGiveTheCure(t *testing.T) {
	s := settled(t, "chain:hops=4,skip=0,cable=3", sim.Config{})
	for _, c := range []struct {
		from, to sim.Index
		iface    string
		want     string
	}{
		{0, 0, "", "that is this node"},
		{0, 2, "", "it is 2 hops away, and a survey tests one link; name a node from `soarctl neighbors`"},
		{2, 3, "", "do not hear each other by radio"},
		{0, 9, "", "do not hear each other by radio"},
		{0, 1, "wlan9", `no radio named "wlan9"`},
	} {
		if _, err := s.Node(c.from).PlanSurvey(s.Clock(c.from), topology.ID(c.to), c.iface, short); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
