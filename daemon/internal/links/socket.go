package links

import (
	"encoding/binary"
	"errors"
	"net"
	"slices"

	"github.com/mdlayher/packet"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// EthernetHeader is the size that an MTU leaves out.
	EthernetHeader = 14
	// MaxPacket is room for the longest frame behind any driver's radiotap header.
	MaxPacket = wire.MaxFrame + 512
	// receiveBuffer rides out a pause of the daemon. The kernel may grant less.
	receiveBuffer = 1 << 20
)

// filter passes the frames of one mesh, status echoes among them.
func filter(p Plan, bssid wire.BSSID) []bpf.Instruction {
	return append(slices.Clip(p.FindBSSID),
		bpf.LoadIndirect{Off: 0, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: binary.BigEndian.Uint32(bssid[:]), SkipTrue: 3},
		bpf.LoadIndirect{Off: 4, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(binary.BigEndian.Uint16(bssid[4:])), SkipTrue: 1},
		bpf.RetConstant{Val: MaxPacket},
		bpf.RetConstant{},
	)
}

// Listen opens a filtered packet socket and takes it away from Go's poller,
// which would otherwise wake a second thread for every frame.
func (linux) Listen(index int, p Plan, bssid wire.BSSID) (rawio.FD, error) {
	program, err := bpf.Assemble(filter(p, bssid))
	if err != nil {
		return -1, err
	}
	conn, err := packet.Listen(&net.Interface{Index: index}, packet.Raw, p.Protocol, &packet.Config{Filter: program})
	if err != nil {
		return -1, err
	}
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return -1, err
	}
	var fd int
	var errDup error
	err = raw.Control(func(original uintptr) { fd, errDup = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, errDup); err != nil {
		return -1, err
	}
	// Both are savings that the daemon can do without.
	_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer)
	}
	return rawio.FD(fd), nil
}
