// Package world runs the calling program again inside a place that vanishes
// with it: a set of namespaces, or a QEMU guest.
//
// The whole experiment moves inside, because a guest skips idle time: a host
// that drove it step by step would find minutes gone between two steps.
package world

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Kind is a sort of world.
type Kind string

const (
	// Namespaces has TAP devices for radios, and needs no privileges.
	Namespaces Kind = "namespaces"
	// HostHwsim is namespaces with the host's mac80211_hwsim, and needs root.
	HostHwsim Kind = "host-hwsim"
	// Guest is Debian's kernel in QEMU, with mac80211_hwsim and a virtual clock.
	Guest Kind = "guest"
)

// Dir is a directory that everything in one world shares, and nothing outside.
const Dir = "/run/soarlab"

// Socket is where Spec.Listener's connections arrive inside the world.
const Socket = Dir + "/lab.sock"

const (
	kindVariable = "SOARLAB_WORLD"
	initVariable = "SOARLAB_INIT"
	// How long a world that was told to stop may take, by the host's clock.
	stopGrace = 20 * time.Second
)

// Inside returns the kind of world that this process is in, if any.
func Inside() (Kind, bool) {
	kind := Kind(os.Getenv(kindVariable))
	return kind, kind != ""
}

// Spec describes a world. A guest has the paths named here, each where the host
// has it, and the same working directory.
type Spec struct {
	Kind Kind
	// Args and Env are for the calling program's second run.
	Args, Env []string
	// Programs, as names or paths, must exist, and are on PATH inside. A guest
	// has busybox too.
	Programs []string
	// Inputs are files or trees to copy into a guest. Outputs are copied out at the end.
	Inputs, Outputs []string
	// Modules are loaded in a guest, beside mac80211_hwsim and tun.
	Modules []string
	// RealTime stops a guest from skipping idle time, for a person's use.
	RealTime bool
	// Vectors gives a guest's CPU vector instructions.
	Vectors bool
	// Listener, if set, is relayed to Socket.
	Listener       net.Listener
	Stdout, Stderr io.Writer
}

// ExitError is the non-zero status of a program that has already said why it failed.
type ExitError int

func (e ExitError) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// Run makes a world, runs the calling program in it, and returns the CPU time
// that the host spent. The end of ctx sends the program SIGTERM.
func Run(ctx context.Context, spec Spec) (cpu time.Duration, err error) {
	j, err := newJob(spec)
	if err != nil {
		return 0, err
	}
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	if err := unix.SetNonblock(fds[0], true); err != nil {
		return 0, err
	}
	near, far := os.NewFile(uintptr(fds[0]), "link"), os.NewFile(uintptr(fds[1]), "link")
	defer near.Close()

	// The kernel sends the parent-death signal when the starting thread ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var console Tail
	start := startNamespaces
	if spec.Kind == Guest {
		start = startGuest
	}
	cmd, err := start(ctx, spec, j, far, &console)
	far.Close()
	if err != nil {
		return 0, err
	}
	defer context.AfterFunc(ctx, func() { time.AfterFunc(stopGrace, func() { _ = cmd.Process.Kill() }) })()
	err = supervise(ctx, spec, j, near)
	_ = cmd.Process.Kill()
	_ = cmd.Wait()
	if errors.Is(err, errLinkLost) {
		err = fmt.Errorf("%w; its last words:\n%s", err, console.String())
	}
	return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), err
}

// tether makes a process die with this one, even by SIGKILL, and keeps Ctrl-C
// from it, so that the world ends in good order.
func tether(cmd *exec.Cmd, console io.Writer) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	cmd.Stdout, cmd.Stderr = console, console
}

// Debian keeps these off an ordinary user's PATH.
var adminDirs = []string{"/usr/local/sbin", "/usr/sbin", "/sbin"}

// The Debian packages of programs that are not named after theirs.
var packageOf = map[string]string{"ping": "iputils-ping", "ip": "iproute2", "ss": "iproute2", "busybox": "busybox-static", "modprobe": "kmod"}

// FindProgram returns the absolute path of a program beside this one, or on PATH.
func FindProgram(name string) (string, error) {
	var places []string
	if self, err := os.Executable(); err == nil {
		places = append(places, filepath.Join(filepath.Dir(self), name))
	}
	places = append(places, name)
	for _, dir := range adminDirs {
		places = append(places, filepath.Join(dir, name))
	}
	if filepath.Base(name) != name {
		places = []string{name}
	}
	for _, place := range places {
		if path, err := exec.LookPath(place); err == nil {
			return filepath.Abs(path)
		}
	}
	switch {
	case len(places) == 1:
		return "", fmt.Errorf("%s is not an executable file", name)
	case name == "soard" || name == "soarctl":
		return "", fmt.Errorf("%s is neither beside soarlab nor on PATH; install it too, with go install github.com/soarmesh/soarmesh/cmd/...@latest", name)
	case packageOf[name] != "":
		return "", fmt.Errorf("%s is not on PATH; install %s", name, packageOf[name])
	}
	return "", fmt.Errorf("%s is not on PATH; install it", name)
}
