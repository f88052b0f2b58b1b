package rawio

import (
	"encoding/binary"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Backlog returns the memory that the kernel still holds for the packets written to a socket.
func (fd FD) Backlog() int {
	var size int32
	_, _, _ = unix.RawSyscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCOUTQ, uintptr(unsafe.Pointer(&size)))
	return int(size)
}

// AddOutput watches a socket for each packet that the kernel lets go, and for each
// status. The socket's send buffer must stay less than half full.
func (p *Poller) AddOutput(fd FD, s Source) error {
	return unix.EpollCtl(int(p.epoll), unix.EPOLL_CTL_ADD, int(fd), &unix.EpollEvent{Events: unix.EPOLLOUT | unix.EPOLLET, Fd: int32(s)})
}

// Statuses receives the packets that a socket with SO_WIFI_STATUS gets back, each with its verdict.
type Statuses struct {
	*Batch
	// The words keep each control message aligned.
	controls [BatchSize][16]uint64
}

// NewStatuses returns a Statuses that keeps size bytes of each packet.
func NewStatuses(size int) *Statuses {
	s := &Statuses{Batch: NewBatch(size)}
	for i := range s.messages {
		s.messages[i].header.Control = (*byte)(unsafe.Pointer(&s.controls[i]))
	}
	return s
}

// Read returns how many it received. Fewer than BatchSize means that there are no more.
func (s *Statuses) Read(fd FD) int {
	for i := range s.messages {
		s.messages[i].header.SetControllen(int(unsafe.Sizeof(s.controls[i])))
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(fd), uintptr(unsafe.Pointer(&s.messages)), BatchSize, unix.MSG_ERRQUEUE, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

// Verdict reports whether one packet of the last Read was acknowledged, and whether the kernel said.
func (s *Statuses) Verdict(i int) (acked, ok bool) {
	header := &s.messages[i].header
	for rest := unsafe.Slice(header.Control, header.Controllen); len(rest) >= unix.SizeofCmsghdr; {
		h, data, more, err := unix.ParseOneSocketControlMessage(rest)
		if err != nil {
			break
		}
		if rest = more; h.Level == unix.SOL_SOCKET && h.Type == unix.SCM_WIFI_STATUS && len(data) >= 4 {
			return binary.NativeEndian.Uint32(data) != 0, true
		}
	}
	return false, false
}
