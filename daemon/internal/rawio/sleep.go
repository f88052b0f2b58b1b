package rawio

import (
	"errors"
	"os"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/mesh"
)

// There are two cheap ways to wait. Parking in the runtime's poller lets every thread
// sleep, but takes four calls of epoll and a round of the scheduler. A raw system call
// takes one, but to the runtime the loop then seems to compute, so it interrupts that
// fifty times a second. An ordinary system call would be worst: it wakes the runtime's
// monitor thread some forty times for each frame.
const (
	// The loop counts as busy from busyWaits in a busyWindow, until it has half as many.
	busyWaits  = 50
	busyWindow = 100 * time.Millisecond
)

// parking is the epoll descriptor as the runtime's poller knows it. It is a copy, and is
// closed while the loop is busy, or each frame would also wake the thread that polls.
type parking struct {
	file *os.File
	conn syscall.RawConn
}

func park(epoll FD) (*parking, error) {
	fd, err := unix.FcntlInt(uintptr(epoll), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	errMode := unix.SetNonblock(fd, true)
	file := os.NewFile(uintptr(fd), "epoll")
	conn, err := file.SyscallConn()
	if err := errors.Join(errMode, err); err != nil {
		_ = file.Close()
		return nil, err
	}
	return &parking{file, conn}, nil
}

// sleep waits for events.
func (p *Poller) sleep(now mesh.Time) error {
	p.waits++
	if elapsed := now.Sub(p.counted); elapsed >= busyWindow {
		p.chooseSleep(int(time.Duration(p.waits) * busyWindow / elapsed))
		p.waits, p.counted = 0, now
	}
	if p.parking != nil {
		return p.parking.conn.Read(p.collect)
	}
	p.fetch(-1)
	return nil
}

func (p *Poller) chooseSleep(waits int) {
	switch {
	// A raw wait keeps its processor, so all else needs another.
	case p.parking != nil && waits >= busyWaits && runtime.GOMAXPROCS(0) > 1:
		p.unpark()
	case p.parking == nil && waits < busyWaits/2:
		p.parking, _ = park(p.epoll) // With no descriptor to spare, it goes on as it is.
	}
}

func (p *Poller) unpark() {
	if p.parking != nil {
		_ = p.parking.file.Close()
		p.parking = nil
	}
}
