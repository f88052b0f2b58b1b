// Package namespaces makes the lab's machines out of anonymous Linux namespaces.
package namespaces

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/lab/internal/world"
)

// Host is a machine with its own network, host name, /sys and /run. One parked
// thread holds its namespaces, and what that thread opens or starts is on the host.
type Host struct {
	calls  chan func()
	closed chan struct{}
	once   sync.Once
}

// NewHost returns a machine whose only interface is its loopback. hosts is its /etc/hosts.
func NewHost(name, hosts string) (*Host, error) {
	if _, ok := world.Inside(); !ok {
		return nil, errors.New("a lab can only start inside a world")
	}
	h := &Host{calls: make(chan func()), closed: make(chan struct{})}
	go func() {
		runtime.LockOSThread() // Never unlocked: the thread ends with the goroutine.
		for {
			select {
			case call := <-h.calls:
				call()
			case <-h.closed:
				return
			}
		}
	}()
	if err := h.Do(func() error { return enter(name, hosts) }); err != nil {
		h.Close()
		return nil, fmt.Errorf("make the namespaces of %s: %w", name, err)
	}
	return h, nil
}

// Do runs f on the host, where it may open sockets and start processes. Calls
// take turns, so f should not wait for anything.
func (h *Host) Do(f func() error) error {
	done := make(chan error, 1)
	select {
	case h.calls <- func() { done <- f() }:
		return <-done
	case <-h.closed:
		return errors.New("the lab has closed")
	}
}

// Network opens the host's network namespace.
func (h *Host) Network() (f *os.File, err error) {
	err = h.Do(func() error {
		f, err = os.Open("/proc/thread-self/ns/net")
		return err
	})
	return f, err
}

// Close lets the namespaces go, once nothing else uses them.
func (h *Host) Close() { h.once.Do(func() { close(h.closed) }) }

func enter(name, hosts string) error {
	if err := unix.Unshare(unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWUTS); err != nil {
		return err
	}
	const maxHostName = 64
	if err := errors.Join(unix.Sethostname([]byte(name[:min(len(name), maxHostName)])), world.ShieldChildren(), ownRun()); err != nil {
		return err
	}
	if err := os.WriteFile("/run/hosts", []byte(hosts), 0o644); err != nil {
		return err
	}
	// Containers may refuse these two, which are only comforts.
	_ = unix.Mount("/run/hosts", "/etc/hosts", "", unix.MS_BIND, "")
	_ = unix.Mount("sysfs", "/sys", "sysfs", 0, "")
	loopback, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	return netlink.LinkSetUp(loopback)
}

// ownRun replaces /run with an empty one, but for the world's shared directory.
func ownRun() error {
	const stage = "/run/stage"
	shared := stage + world.Dir[len("/run"):]
	if err := os.MkdirAll(stage, 0o755); err != nil {
		return err
	}
	if err := unix.Mount("tmpfs", stage, "tmpfs", 0, ""); err != nil {
		return fmt.Errorf("mount /run: %w", err)
	}
	return errors.Join(os.Mkdir(shared, 0o755),
		unix.Mount(world.Dir, shared, "", unix.MS_BIND, ""),
		unix.Mount(stage, "/run", "", unix.MS_BIND|unix.MS_REC, ""))
}
