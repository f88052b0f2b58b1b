package soarctl

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/survey"
	"github.com/soarmesh/soarmesh/mesh"
)

func surveyed() control.Reply {
	return control.Reply{Survey: &control.Survey{To: control.Node{ID: 2, Name: hostile}, Interface: hostile, Report: &survey.Report{
		Seconds: 60, Rates: []survey.Row{{Rate: mesh.Rate54, HeardAs: mesh.Rate6, Sizes: []survey.Cell{{Bytes: 128, Sent: 4, Heard: 3}}}},
		Advice: []survey.Advice{{Topic: "mode", Text: "Use --mode adhoc."}},
	}}}
}

func TestASurveyIsShownAsTextAndSavedWithoutNames(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, path := range []string{"survey.json", "survey-2.json"} {
		out, err := soarctl(t, surveyed(), "survey x")
		if err != nil || strings.ContainsAny(out, "\x1b\t\u009b") {
			t.Fatalf("%v\n%q", err, out)
		}
		for _, want := range []string{control.Printable(hostile), " 80%  goodput", "54    6         75%", "On the mode: Use --mode adhoc.", "is in " + path} {
			if !strings.Contains(out, want) {
				t.Errorf("no %q in\n%s", want, out)
			}
		}
		saved, _ := os.ReadFile(path)
		var report survey.Report
		if err := json.Unmarshal(saved, &report); err != nil || report.Seconds != 60 || strings.Contains(string(saved), "x[") {
			t.Errorf("%v\n%s", err, saved)
		}
	}
}

func TestOnlyAFinishedSurveyChangesAFile(t *testing.T) {
	t.Chdir(t.TempDir())
	old := strings.Repeat("old", 1000)
	_ = os.WriteFile("old.json", []byte(old), 0o644)
	for _, args := range []string{"survey x", "survey x -w new.json", "survey x -w old.json"} {
		if _, err := soarctl(t, control.Reply{Error: "refused"}, args); err == nil {
			t.Errorf("%s succeeded", args)
		}
	}
	if _, err := soarctl(t, surveyed(), "--json survey x"); err != nil {
		t.Error(err)
	}
	files, _ := os.ReadDir(".")
	if kept, _ := os.ReadFile("old.json"); len(files) != 1 || string(kept) != old {
		t.Errorf("left %v, with %d bytes in the old file", files, len(kept))
	}
	_, err := soarctl(t, surveyed(), "survey x -w old.json")
	if saved, _ := os.ReadFile("old.json"); err != nil || !json.Valid(saved) {
		t.Errorf("%v\n%s", err, saved)
	}
}
