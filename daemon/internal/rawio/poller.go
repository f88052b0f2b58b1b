package rawio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/mesh"
)

// Source numbers a watched descriptor, from 0 to 29.
type Source uint8

const (
	timerSource Source = 30
	wakeSource  Source = 31
)

// Ready is a set of sources that have input.
type Ready uint32

// Has reports whether a source has input.
func (r Ready) Has(s Source) bool { return r&(1<<s) != 0 }

// Woken reports whether Wake was called.
func (r Ready) Woken() bool { return r.Has(wakeSource) }

// A timer that is set too early stays so until it is this close, because the
// deadline will most likely move again before then.
const rearmWithin = 3 * time.Millisecond

// Poller waits for input or a deadline. It uses a timerfd because Go's timers
// can round a short wait up to a millisecond. Only Wake is safe for concurrent use.
//
// It sleeps in the runtime's own poller. Blocking in a system call instead would
// wake the runtime's monitor thread some forty times for each frame.
type Poller struct {
	epoll, timer, wake FD
	origin             time.Time
	armed              mesh.Time
	file               *os.File
	conn               syscall.RawConn
	// collect is look as a value made once, so that waiting allocates nothing.
	collect func(uintptr) bool
	found   int
	errno   unix.Errno
	events  [32]unix.EpollEvent
	setting unix.ItimerSpec
	count   [8]byte
}

// NewPoller returns a Poller whose clock starts now.
func NewPoller() (*Poller, error) {
	epoll, errEpoll := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	timer, errTimer := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	wake, errWake := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	p := &Poller{epoll: FD(epoll), timer: FD(timer), wake: FD(wake), origin: time.Now(), armed: mesh.Never}
	errMode := unix.SetNonblock(epoll, true)
	p.file, p.collect = os.NewFile(uintptr(epoll), "epoll"), p.look
	var errConn error
	p.conn, errConn = p.file.SyscallConn()
	if err := errors.Join(errEpoll, errTimer, errWake, errMode, errConn, p.Add(p.timer, timerSource), p.Add(p.wake, wakeSource)); err != nil {
		p.Close()
		return nil, fmt.Errorf("setting up the event loop, which needs epoll, timerfd and eventfd in the kernel: %w", err)
	}
	return p, nil
}

// Now reads the monotonic clock.
func (p *Poller) Now() mesh.Time { return mesh.Time(time.Since(p.origin)) }

// Add watches a descriptor.
func (p *Poller) Add(fd FD, s Source) error {
	return unix.EpollCtl(int(p.epoll), unix.EPOLL_CTL_ADD, int(fd), &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(s)})
}

// Remove stops watching a descriptor.
func (p *Poller) Remove(fd FD) { _ = unix.EpollCtl(int(p.epoll), unix.EPOLL_CTL_DEL, int(fd), nil) }

// Wake ends the current wait, or the next.
func (p *Poller) Wake() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	p.wake.Write(one[:])
}

// Wait returns when there is input, at the deadline, or sooner.
func (p *Poller) Wait(deadline mesh.Time) (Ready, error) {
	if now := p.Now(); deadline <= now {
		p.look(0)
	} else {
		if deadline < p.armed || deadline > p.armed && p.armed.Sub(now) < rearmWithin {
			if errno := p.arm(now, deadline); errno != 0 {
				return 0, fmt.Errorf("setting the timer: %w", errno)
			}
		}
		if err := p.conn.Read(p.collect); err != nil {
			return 0, fmt.Errorf("waiting for input: %w", err)
		}
	}
	if p.errno == unix.EINTR {
		return 0, nil
	} else if p.errno != 0 {
		return 0, fmt.Errorf("waiting for input: %w", p.errno)
	}
	var ready Ready
	for i := range p.events[:p.found] {
		ready |= 1 << p.events[i].Fd
	}
	if ready.Woken() {
		p.wake.Read(p.count[:])
	}
	if ready.Has(timerSource) {
		// Setting the timer clears it, so it is never read. This forces a setting.
		p.armed = 0
	}
	return ready, nil
}

// look fetches the events that are ready, and reports whether the wait is over.
func (p *Poller) look(uintptr) bool {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), 0, 0, 0)
	p.found, p.errno = int(n), errno
	return n != 0
}

func (p *Poller) arm(now, deadline mesh.Time) unix.Errno {
	p.armed, p.setting.Value = deadline, unix.Timespec{}
	if deadline != mesh.Never {
		p.setting.Value = unix.NsecToTimespec(int64(deadline.Sub(now)))
	}
	_, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(p.timer), 0, uintptr(unsafe.Pointer(&p.setting)), 0, 0, 0)
	return errno
}

// Close releases the Poller's own descriptors.
func (p *Poller) Close() {
	_, _, _ = p.file.Close(), p.timer.Close(), p.wake.Close()
}
