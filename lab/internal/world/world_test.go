package world

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	roleVariable = "WORLD_TEST_ROLE"
	markVariable = "WORLD_TEST_MARK"
)

func TestMain(m *testing.M) {
	switch os.Getenv(roleVariable) {
	case "supervisor":
		_, err := Run(context.Background(), waiter(os.Stdout))
		fmt.Println(err)
	case "waiter":
		ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
		defer stop()
		// A daemon's child, which has left the process group and ignores signals.
		stray := exec.Command("sh", "-c", "trap '' TERM HUP; sleep 1000")
		stray.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
		fmt.Println(stray.Start())
		<-ctx.Done()
		fmt.Fprintln(os.Stderr, "stopped")
		os.Exit(3)
	default:
		m.Run()
	}
}

func waiter(stdout io.Writer) Spec {
	return Spec{Kind: Namespaces, Env: []string{roleVariable + "=waiter"}, Stdout: stdout, Stderr: stdout}
}

// marked returns how many processes have this test's mark in their environment.
func marked(mark string) (count int) {
	files, _ := filepath.Glob("/proc/[0-9]*/environ")
	for _, file := range files {
		if env, _ := os.ReadFile(file); bytes.Contains(env, []byte(markVariable+"="+mark)) {
			count++
		}
	}
	return count
}

type writerFunc func([]byte)

func (f writerFunc) Write(b []byte) (int, error) { f(b); return len(b), nil }

func TestCancelStopsInGoodOrder(t *testing.T) {
	mark := t.TempDir()
	t.Setenv(markVariable, mark)
	ctx, cancel := context.WithCancel(t.Context())
	var out []byte
	_, err := Run(ctx, waiter(writerFunc(func(b []byte) {
		out = append(out, b...)
		cancel()
	})))
	if errors.Is(err, ErrNoNamespaces) {
		t.Skip(err)
	}
	if !errors.Is(err, ExitError(3)) || string(out) != "<nil>\nstopped\n" {
		t.Errorf("got %v and %q, want the program's own status and last words", err, out)
	}
	if n := marked(mark); n != 0 {
		t.Errorf("%d processes outlived the world", n)
	}
}

func TestNothingOutlivesAKilledSupervisor(t *testing.T) {
	mark := t.TempDir()
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), roleVariable+"=supervisor", markVariable+"="+mark)
	stdout, err := cmd.StdoutPipe()
	if err = errors.Join(err, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(stdout).ReadString('\n')
	before := marked(mark)
	_ = cmd.Process.Kill()
	_ = cmd.Wait()
	if strings.HasPrefix(line, ErrNoNamespaces.Error()) {
		t.Skip(line)
	}
	if line != "<nil>\n" || before < 2 {
		t.Fatalf("the world said %q, with %d processes", line, before)
	}
	for start := time.Now(); marked(mark) > 0; time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatal("processes outlived the world")
		}
	}
}

func TestGuestWritesOnlyItsOutputs(t *testing.T) {
	dir := t.TempDir()
	j := job{Outputs: []string{dir + "/out"}}
	for path, allowed := range map[string]bool{"/out/a/b": true, "/outer": false, "/out/../c": false} {
		if err := j.save(dir+path, nil); (err == nil) != allowed {
			t.Errorf("%s: got %v, want allowed = %t", path, err, allowed)
		}
	}
}

func TestMissingDaemonSaysWhereItLooked(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	if _, err := FindProgram("soard"); err == nil || !strings.Contains(err.Error(), "beside soarlab") {
		t.Errorf("got %v", err)
	}
}
