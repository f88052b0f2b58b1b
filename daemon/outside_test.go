package daemon

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/internal/nettest"
)

// outsideMain runs the example in the simulator or, given flags, in a daemon.
const outsideMain = `package main

import (
	"context"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/soarmesh/soarmesh/daemon"
	"github.com/soarmesh/soarmesh/forwarder"
)

func main() {
	if len(os.Args) == 1 {
		Example()
		return
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	options := daemon.Options{Protocols: []forwarder.Factory{Toy}}
	if err := options.Run(ctx, os.Args[1:], os.Stdout, os.Stderr); err != nil {
		log.Fatal(err)
	}
}
`

// buildOutside builds package lab's example in a module of its own, with no network.
func buildOutside(t *testing.T) (program string) {
	checkout, err := filepath.Abs("..")
	nettest.Must(t, err)
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(checkout, name))
		nettest.Must(t, err)
		return string(text)
	}
	const module = "github.com/soarmesh/soarmesh"
	dir := t.TempDir()
	for name, text := range map[string]string{
		// It pins the same dependencies, since those are in the module cache.
		"go.mod":  strings.Replace(read("go.mod"), module, "example.com/toy", 1) + fmt.Sprintf("\nrequire %s v0.0.0\nreplace %[1]s => %q\n", module, checkout),
		"go.sum":  read("go.sum"),
		"toy.go":  strings.Replace(read("lab/example_test.go"), "package lab_test", "package main", 1),
		"main.go": outsideMain,
	} {
		nettest.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	build := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-s", "-o", "toy")
	build.Dir, build.Env = dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return filepath.Join(dir, "toy")
}

func TestAnotherModuleRunsItsProtocol(t *testing.T) {
	if testing.Short() {
		t.Skip("it links a program")
	}
	t.Parallel()
	program := buildOutside(t)
	wantOutput := func(t *testing.T, want string, args ...string) {
		out, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
		nettest.Must(t, errors.Join(err, contains(string(out), want)))
	}
	t.Run("simulator", func(t *testing.T) { wantOutput(t, "pings answered: true") })
	t.Run("help", func(t *testing.T) { wantOutput(t, " toy\n", "--help") })
	t.Run("daemon", func(t *testing.T) {
		a, relay, b := newMachine(t, 1), newMachine(t, 2), newMachine(t, 3)
		middle := relay.addRadio()
		join(a.addRadio(), middle)
		join(middle, b.addRadio())
		a.program, relay.program, b.program = program, program, program
		a.start(oneRadio + " --protocol toy")
		relay.start(oneRadio)
		b.configure("protocol = 'toy'\n")
		b.start(oneRadio)
		b.reload()
		a.reach("10.77.0.3")
		// Any protocol of soarmesh's would list the flow, and the toy lists none.
		flows, err := relay.soarctl("flows --json")
		if relayed := relay.status().Counters.PacketsRelayed; err != nil || flows != "[]\n" || relayed < 2 || a.status().Protocol != "toy" {
			t.Errorf("%d packets were relayed, in the flows %s: %v", relayed, flows, err)
		}
	})
}
