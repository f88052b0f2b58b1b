// Package rawio makes the event loop's system calls. Its descriptors never
// block and are unknown to Go's poller, so a call wakes no other thread and
// allocates nothing.
package rawio

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// FD is a descriptor in non-blocking mode.
type FD int

// Read reads one packet into b, which must not be empty.
func (fd FD) Read(b []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
	return int(n), errno
}

// Write writes one packet.
func (fd FD) Write(b []byte) unix.Errno {
	_, _, errno := unix.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b)))
	return errno
}

// Close can take tens of milliseconds for a packet socket or a TUN device, so
// the event loop leaves it to others.
func (fd FD) Close() error { return unix.Close(int(fd)) }

// BatchSize is the most packets that one Batch.Read returns.
const BatchSize = 16

type mmsghdr struct {
	header unix.Msghdr
	size   uint32
}

// Batch receives several packets from a socket in one call.
type Batch struct {
	messages [BatchSize]mmsghdr
	vectors  [BatchSize]unix.Iovec
	buffers  [BatchSize][]byte
}

// NewBatch returns a Batch that cuts packets off at size bytes.
func NewBatch(size int) *Batch {
	b := new(Batch)
	for i := range b.messages {
		b.buffers[i] = make([]byte, size)
		b.vectors[i].Base = &b.buffers[i][0]
		b.vectors[i].SetLen(size)
		b.messages[i].header.Iov = &b.vectors[i]
		b.messages[i].header.SetIovlen(1)
	}
	return b
}

// Read returns how many packets it received. Fewer than BatchSize means that
// the socket is drained.
func (b *Batch) Read(fd FD) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(fd), uintptr(unsafe.Pointer(&b.messages)), BatchSize, 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

// Packet returns one packet of the last Read.
func (b *Batch) Packet(i int) []byte { return b.buffers[i][:b.messages[i].size] }
