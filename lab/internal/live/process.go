package live

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/world"
)

// How long a process has between SIGTERM and SIGKILL.
const stopGrace = 3 * time.Second

// Process is a program on a node.
type Process struct {
	cmd    *exec.Cmd
	label  string
	stdout world.Tail
	stderr world.Tail
	done   chan struct{}
	err    error
}

// launch is a command, and where to copy its output if anywhere.
type launch struct {
	args, env      []string
	stdout, stderr io.Writer
}

func tee(tail *world.Tail, also io.Writer) io.Writer {
	if also == nil {
		return tail
	}
	return io.MultiWriter(tail, also)
}

// Start starts a program on the node. It is stopped when the lab closes.
func (n *Node) Start(args ...string) (*Process, error) { return n.start(launch{args: args}) }

func (n *Node) start(l launch) (*Process, error) {
	if err := n.lab.Err(); err != nil {
		return nil, err
	}
	p := &Process{cmd: exec.Command(l.args[0], l.args[1:]...), label: n.Name + ": " + strings.Join(l.args, " "), done: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.WaitDelay = tee(&p.stdout, l.stdout), tee(&p.stderr, l.stderr), time.Second
	p.cmd.Env = slices.Concat(os.Environ(), l.env, []string{"LC_ALL=C"})
	if err := n.Exec(p.cmd); err != nil {
		return nil, fmt.Errorf("%s: %w", p.label, err)
	}
	n.lab.running.Add(1)
	forget := context.AfterFunc(n.lab.ctx, p.terminate)
	go func() {
		defer n.lab.running.Done()
		if err := p.cmd.Wait(); !errors.Is(err, exec.ErrWaitDelay) {
			p.err = err
		}
		forget()
		close(p.done)
	}()
	return p, nil
}

// Exec starts a command that the caller has prepared, and will wait for.
func (n *Node) Exec(cmd *exec.Cmd) error { return n.host.Do(cmd.Start) }

// Run runs a program on the node and returns its standard output. An error
// holds its standard error.
func (n *Node) Run(ctx context.Context, args ...string) (string, error) {
	var stdout strings.Builder
	p, err := n.start(launch{args: args, stdout: &stdout})
	if err != nil {
		return "", err
	}
	defer context.AfterFunc(ctx, p.terminate)()
	err = p.Wait()
	return stdout.String(), errors.Join(context.Cause(n.lab.ctx), ctx.Err(), err)
}

// Shell runs a script on the node, which stops at its first failure.
func (n *Node) Shell(ctx context.Context, script string) (string, error) {
	return n.Run(ctx, "sh", "-ec", script)
}

// Wait returns when the process has ended, with an error if it failed.
func (p *Process) Wait() error {
	if <-p.done; p.err != nil {
		return fmt.Errorf("%s: %w: %s", p.label, p.err, strings.TrimSpace(p.stderr.String()))
	}
	return nil
}

// Done is closed when the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Output returns the end of what the process has printed so far.
func (p *Process) Output() string { return p.stdout.String() + p.stderr.String() }

// TakeOutput returns the standard output since the last call, and removes it from Output.
func (p *Process) TakeOutput() string { return p.stdout.Take() }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) }

// Kill ends the process with no warning.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.done
}

// Stop sends SIGTERM, and SIGKILL if that is not enough.
func (p *Process) Stop() error {
	p.terminate()
	return p.Wait()
}

func (p *Process) terminate() {
	p.Signal(syscall.SIGTERM)
	defer time.AfterFunc(stopGrace, func() { p.Signal(syscall.SIGKILL) }).Stop()
	<-p.done
}
