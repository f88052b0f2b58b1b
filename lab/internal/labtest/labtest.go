// Package labtest runs a test inside a world of the live lab.
//
// A test in a guest goes in a file with the build tag hwsim, and its name begins
// with TestHwsim, which is how make test finds it. A guest takes some seconds to
// boot, so give it several cases as subtests.
package labtest

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

const dirVariable = "SOARLAB_TEST_DIR"

// Hwsim runs body in a QEMU guest, as Run does, with soard, soarctl, ping, ip,
// iperf3, iw, busybox and any further programs.
func Hwsim(t *testing.T, body func(t *testing.T, dir string), programs ...string) (dir string) {
	t.Helper()
	return Run(t, world.Spec{Kind: world.Guest, Programs: append(programs, Build(t, "soard"), Build(t, "soarctl"), "ping", "ip", "iperf3", "iw")}, body)
}

// Run starts the calling top-level test again inside a world, where it runs
// body and ends. Outside it returns a directory that holds what body left in dir.
func Run(t *testing.T, spec world.Spec, body func(t *testing.T, dir string)) (dir string) {
	t.Helper()
	if _, inside := world.Inside(); inside {
		body(t, os.Getenv(dirVariable))
		t.SkipNow() // What follows the call is for the outside. A failure stands.
	}
	t.Parallel()
	dir = t.TempDir()
	var out bytes.Buffer
	_, subtests, _ := strings.Cut(flag.Lookup("test.run").Value.String(), "/")
	spec.Args = []string{"-test.v", "-test.run", "^" + regexp.QuoteMeta(t.Name()) + "$/" + subtests, "-test.timeout", "1h"}
	spec.Env = append(spec.Env, dirVariable+"="+dir)
	spec.Inputs, spec.Outputs = append(spec.Inputs, dir), append(spec.Outputs, dir)
	spec.Stdout, spec.Stderr = &out, &out
	cpu, err := world.Run(t.Context(), spec)
	if errors.Is(err, world.ErrNoNamespaces) && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	var lines []string
	for line := range strings.Lines(out.String()) {
		if !strings.HasPrefix(line, "=== ") && !strings.HasPrefix(line, "--- SKIP") && line != "PASS\n" {
			lines = append(lines, "| "+line)
		}
	}
	t.Logf("inside, for %.0f s of CPU:\n%s", cpu.Seconds(), strings.Join(lines, ""))
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

// Build returns the path of one of the project's commands, freshly built.
func Build(t testing.TB, command string) string {
	t.Helper()
	if _, inside := world.Inside(); inside {
		return command
	}
	path := filepath.Join(t.TempDir(), command)
	cmd := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-s", "-o", path, "github.com/soarmesh/soarmesh/cmd/"+command)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("build %s: %v\n%s", command, err, out)
	}
	return path
}

// Start starts a lab on a topology, as topology.Load names it, unless cfg has
// one. The lab closes with the test, and shows the daemons' logs if that failed.
func Start(t *testing.T, spec string, cfg live.Config) *live.Lab {
	t.Helper()
	if cfg.Topology == nil {
		cfg.Topology = Must(topology.Load(spec))(t)
	}
	lab := Must(live.Start(context.WithoutCancel(t.Context()), cfg))(t)
	t.Cleanup(func() {
		if err := lab.Close(); err != nil {
			t.Error(err)
		}
		for _, n := range lab.Nodes {
			if d := n.Daemon(); d != nil && t.Failed() {
				t.Logf("soard on %s:\n%s", n.Name, d.Output())
			}
		}
	})
	return lab
}

// Must ends a test on an error, as in out := Must(node.Run(ctx, "true"))(t).
func Must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		Check(t, err)
		return value
	}
}

// Check ends a test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
