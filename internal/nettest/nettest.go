// Package nettest gives tests a network namespace of their own. It has no name,
// so nothing of it outlives the test process.
package nettest

import (
	"os"
	"runtime"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/mesh"
)

// Enter moves the calling goroutine into a new namespace for good, or skips the
// test. Its thread ends with it. Subtests do not follow.
func Enter(t testing.TB) {
	t.Helper()
	if err := enter(); err != nil {
		t.Skipf("making a network namespace needs root: %v", err)
	}
}

func enter() error {
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return err
	}
	return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})
}

// Namespace is one of several that a test needs at once.
type Namespace struct {
	calls chan func()
	// Thread is a thread in it, by which netlink can name it.
	Thread int
}

// New makes a Namespace, or skips the test.
func New(t testing.TB) *Namespace {
	t.Helper()
	ns, entered := &Namespace{calls: make(chan func())}, make(chan error)
	go func() {
		err := enter()
		ns.Thread = unix.Gettid()
		entered <- err
		for f := range ns.calls {
			f()
		}
	}()
	t.Cleanup(func() { close(ns.calls) })
	if err := <-entered; err != nil {
		t.Skipf("making a network namespace needs root: %v", err)
	}
	return ns
}

// Do runs f in the namespace. Sockets and processes that f makes stay there.
func (ns *Namespace) Do(f func() error) error {
	result := make(chan error)
	ns.calls <- func() { result <- f() }
	return <-result
}

// RadiotapTAP makes a stand-in for a monitor interface, down, in the caller's
// namespace. Closing the file removes it.
func RadiotapTAP(name string, address mesh.NodeID) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	if err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err == nil {
		err = netlink.LinkSetAlias(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}, address.String())
	}
	if err == nil {
		err = unix.IoctlSetInt(fd, unix.TUNSETLINK, unix.ARPHRD_IEEE80211_RADIOTAP)
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
