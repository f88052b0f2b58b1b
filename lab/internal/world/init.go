package world

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"

	"github.com/hashicorp/yamux"
)

// Any program that links this package can be a world's first process, test
// binaries included.
func init() {
	if kind := Kind(os.Getenv(initVariable)); kind != "" {
		fmt.Fprintln(os.Stderr, firstProcess(kind))
		os.Exit(1)
	}
	if _, ok := Inside(); ok {
		// The main thread never ends, so it must not be the one to enter a node's namespaces.
		runtime.LockOSThread()
	}
}

// firstProcess returns only when the host has gone.
func firstProcess(kind Kind) error {
	link, err := prepare(kind)
	if err != nil {
		return err
	}
	session, err := yamux.Client(link, linkConfig())
	if err != nil {
		return err
	}
	stream, err := session.Open()
	if err != nil {
		return err
	}
	var j job
	if err := gob.NewDecoder(stream).Decode(&j); err != nil {
		return err
	}
	go relay(session, func() (net.Conn, error) { return net.Dial("unix", Socket) })
	out := &reporter{encoder: gob.NewEncoder(stream)}
	last := report{Done: true}
	last.Status, err = j.run(stream, out)
	if err = errors.Join(err, j.sendOutputs(out)); err != nil {
		last.Failure = err.Error()
	}
	out.send(last)
	<-session.CloseChan()
	return io.EOF
}

// run runs the job's program to its end, which the end of stop asks for.
func (j job) run(stop io.Reader, out *reporter) (status int, err error) {
	if err := os.MkdirAll(programDir, 0o755); err != nil {
		return 0, err
	}
	for _, program := range j.Programs {
		if err := os.Symlink(program, filepath.Join(programDir, filepath.Base(program))); err != nil && !errors.Is(err, fs.ErrExist) {
			return 0, err
		}
	}
	cmd := exec.Command(j.Self, j.Args...)
	cmd.Dir, cmd.Env = j.Dir, j.Env
	stdout, errOut := cmd.StdoutPipe()
	stderr, errErr := cmd.StderrPipe()
	if err := errors.Join(errOut, errErr); err != nil {
		return 0, err
	}
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	var copies sync.WaitGroup
	copies.Go(func() { out.copy(stdout, func(b []byte) report { return report{Stdout: b} }) })
	copies.Go(func() { out.copy(stderr, func(b []byte) report { return report{Stderr: b} }) })
	go func() {
		_, _ = io.Copy(io.Discard, stop)
		_ = cmd.Process.Signal(syscall.SIGTERM)
	}()
	status, err = reapUntil(cmd.Process.Pid)
	// From the first process of a world, -1 reaches just the rest of that world.
	if os.Getpid() == 1 {
		_ = syscall.Kill(-1, syscall.SIGKILL)
	}
	copies.Wait()
	return status, err
}

// reapUntil collects orphans until one process ends, and returns its status.
func reapUntil(pid int) (int, error) {
	for {
		var status syscall.WaitStatus
		ended, err := syscall.Wait4(-1, &status, 0, nil)
		if ended == pid {
			return ShellStatus(status), nil
		}
		if err != nil && !errors.Is(err, syscall.EINTR) {
			return 0, err
		}
	}
}

// ShellStatus returns the number that a shell gives for the way a process ended.
func ShellStatus(status syscall.WaitStatus) int {
	if status.Signaled() {
		return 128 + int(status.Signal())
	}
	return status.ExitStatus()
}

func (j job) sendOutputs(out *reporter) error {
	for _, output := range j.Outputs {
		err := filepath.WalkDir(output, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.Type().IsRegular() {
				return err
			}
			data, err := os.ReadFile(path)
			out.send(report{Path: path, Data: data})
			return err
		})
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

type reporter struct {
	mu      sync.Mutex
	encoder *gob.Encoder
}

// send ignores errors: if the host has gone, the world is about to.
func (r *reporter) send(m report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_ = r.encoder.Encode(m)
}

func (r *reporter) copy(from io.Reader, wrap func([]byte) report) {
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		r.send(wrap(buffer[:n]))
	}
}
