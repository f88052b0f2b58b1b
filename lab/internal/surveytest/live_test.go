package surveytest

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/survey"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/world"
	"github.com/soarmesh/soarmesh/mesh"
)

// oneProgram returns soard, and soarctl as the packages have it: a link to soard.
func oneProgram(t *testing.T) []string {
	soard := labtest.Build(t, "soard")
	if _, inside := world.Inside(); inside {
		return nil
	}
	soarctl := filepath.Join(filepath.Dir(soard), "soarctl")
	labtest.Check(t, os.Symlink("soard", soarctl))
	return []string{soard, soarctl}
}

func TestRealDaemons(t *testing.T) {
	labtest.Run(t, world.Spec{Kind: world.Namespaces, Programs: append(oneProgram(t), "ping")}, func(t *testing.T, dir string) {
		// No load on the host can make this profile pass for another.
		lab := labtest.Start(t, "chain:hops=2,skip=0", live.Config{
			Medium: medium.Options{Driver: profile(t, "fixed-rate")}, Flags: []string{"--rate", "24"},
			NodeFlags: map[string][]string{"src": {"--name", "secret-roof"}},
		})
		a, relay, far := lab.Source, lab.Nodes[1], lab.Destination
		labtest.Check(t, a.Reach(t.Context(), far.IPv4, time.Minute))
		expect := func(script string, wants ...string) {
			t.Helper()
			out := labtest.Must(a.Shell(t.Context(), "cd "+dir+"; { "+script+"; } 2>&1 || echo status $?"))(t)
			t.Logf("$ %s\n%s", script, out)
			for _, want := range wants {
				if !strings.Contains(out, want) {
					t.Errorf("no %q", want)
				}
			}
		}
		expect("soarctl survey nobody", `no node is known as "nobody"`, "status 1")
		expect("soarctl survey "+far.Name, "2 hops away", "such as "+relay.Name, "status 1")
		expect("timeout --preserve-status -s INT 1 soarctl survey "+relay.Name, "the survey was stopped", "status 1")
		// The daemon may take a moment to see that its client has gone.
		expect("sleep 0.5; soarctl survey --duration 3s "+relay.Name, "rates and sizes", "it sends at 6 Mb/s", "The report is in survey.json")
		expect("soarctl capture --print --count 2", " > all interface 0 boot ")

		path := filepath.Join(dir, "survey.json")
		text := labtest.Must(os.ReadFile(path))(t)
		var report survey.Report
		labtest.Check(t, json.Unmarshal(text, &report))
		if report.Goodput == nil || report.Turnaround < 4 || labtest.Must(medium.LoadDriver(path))(t).Rate != mesh.Rate6 {
			t.Errorf("got %s", text)
		}
		key := strings.TrimSpace(string(labtest.Must(os.ReadFile(lab.KeyFile()))(t)))
		private := regexp.MustCompile(regexp.QuoteMeta(key) + `|secret|wlan|"` + relay.Name + `"|\w\w:\w\w:|\d+\.\d+\.\d+\.\d+|fd\w\w:`)
		if found := private.Find(text); found != nil {
			t.Errorf("the report holds %q", found)
		}
	})
}
