package main

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/daemon/soarctl"
	"github.com/soarmesh/soarmesh/internal/config"
)

func soardHelp(t testing.TB) string {
	commandLine, err := config.ParseFlags(nil)
	if err != nil {
		t.Fatal(err)
	}
	return commandLine.Usage()
}

func TestPageHasEveryFlag(t *testing.T) {
	text := soardHelp(t)
	h, _ := parseHelp(text)
	if want := strings.Count(text, "\n      --") + 1; len(h.flags) != want {
		t.Errorf("read %d flags of %d", len(h.flags), want)
	}
	page := manPage("soard", "1.2.3", programs["soard"], h)
	for _, want := range []string{`.TH SOARD 8`, `.B \&soard [flags]`, `\fB\-\-key\-file\fR \fIFILE\fR`, "\\fB\\-\\-open\\fR \\fI\\fR\n\\&use no key"} {
		if !strings.Contains(page, want) {
			t.Errorf("no %q in\n%s", want, page)
		}
	}
}

func runSoarctl(t testing.TB, args ...string) string {
	var out strings.Builder
	if soarctl.Run(t.Context(), args, &out, &out) != 0 {
		t.Fatal(&out)
	}
	return out.String()
}

func TestCommandsAreFound(t *testing.T) {
	// Completion offers each command with a tab and its summary, and cobra's own two.
	want := strings.Count(runSoarctl(t, "__complete", ""), "\t") - 2
	if _, commands := parseHelp(runSoarctl(t, "--help")); len(commands) != want {
		t.Errorf("found %v of %d commands", commands, want)
	}
}

func TestBashCompletes(t *testing.T) {
	h, _ := parseHelp(soardHelp(t))
	for words, want := range map[string]string{"--ke soard": "--key-file", "sr --protocol": "srcr", "complete. --config": "complete.go"} {
		out, err := exec.Command("bash", "-c", flagCompletion("bash", "soard", h.flags)+"_soard soard "+words+`; echo "${COMPREPLY[@]}"`).CombinedOutput()
		if got := strings.TrimSpace(string(out)); err != nil || got != want {
			t.Errorf("%s: got %q, %v; want %s", words, got, err, want)
		}
	}
}

func FuzzHelp(f *testing.F) {
	f.Add(soardHelp(f))
	f.Add(runSoarctl(f, "--help"))
	f.Add(".so /etc/passwd\nFlags:\n  --a   .so x")
	f.Fuzz(func(t *testing.T, text string) {
		h, _ := parseHelp(text)
		if page := manPage("soard", "1", programs["soard"], h); strings.Contains(page, "\n.so") {
			t.Errorf("text became a request:\n%s", page)
		}
	})
}
