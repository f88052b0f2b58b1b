// Package netpoll reads and writes descriptors through Go's poller, with raw system calls.
//
// An ordinary system call wakes the Go runtime's monitor thread, which then polls
// every 20 µs. In a guest that costs more than the medium itself.
package netpoll

import (
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// File is a descriptor that carries datagrams.
type File struct {
	*os.File
	conn syscall.RawConn

	// One write's argument and result, so that it needs no closure of its own.
	write   func(fd uintptr)
	pending []byte
	errno   syscall.Errno
}

const maxDatagram = 16 << 10

// New takes over a file that was opened as non-blocking.
func New(file *os.File) *File {
	f := &File{File: file}
	f.conn, _ = file.SyscallConn() // It fails only for nil.
	f.write = func(fd uintptr) { _, f.errno = transfer(unix.SYS_WRITE, fd, f.pending) }
	return f
}

func transfer(call, fd uintptr, b []byte) (int, syscall.Errno) {
	n, _, errno := unix.RawSyscall(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b)))
	return int(n), errno
}

// Serve passes on each datagram until handle returns false, a read fails or the file is closed.
func (f *File) Serve(handle func([]byte) bool) error {
	buffer := make([]byte, maxDatagram)
	var failure error
	err := f.conn.Read(func(fd uintptr) bool {
		for {
			switch n, errno := transfer(unix.SYS_READ, fd, buffer); errno {
			case 0:
				if !handle(buffer[:n]) {
					return true
				}
			case unix.EAGAIN:
				return false
			case unix.EINTR:
			default:
				failure = errno
				return true
			}
		}
	})
	if err != nil {
		return err
	}
	return failure
}

// Write sends one datagram. Only one goroutine may write at a time.
func (f *File) Write(b []byte) error {
	f.pending = b
	if err := f.conn.Control(f.write); err != nil {
		return err
	}
	if f.errno != 0 {
		return f.errno
	}
	return nil
}

// Timer is a timerfd. Go's own timers round a short wait up to a millisecond.
type Timer struct {
	*os.File
	conn syscall.RawConn
	arm  func(fd uintptr)
	spec unix.ItimerSpec
}

// NewTimer returns a timer that is not set.
func NewTimer() (*Timer, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	if err != nil {
		return nil, err
	}
	t := &Timer{File: os.NewFile(uintptr(fd), "timer")}
	t.arm = func(fd uintptr) {
		_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&t.spec)), 0, 0, 0)
	}
	t.conn, err = t.SyscallConn()
	return t, err
}

// Set replaces the timer's wait. Only one goroutine may call it at a time.
func (t *Timer) Set(wait time.Duration) {
	t.spec.Value = unix.NsecToTimespec(int64(max(wait, 1)))
	_ = t.conn.Control(t.arm) // It fails only when closed, and Serve reports that.
}

// Serve calls expired at once and after each wait, until the timer is closed.
func (t *Timer) Serve(expired func()) error {
	return t.conn.Read(func(uintptr) bool {
		expired()
		return false
	})
}
