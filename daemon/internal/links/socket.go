package links

import (
	"encoding/binary"
	"errors"
	"net"

	"github.com/mdlayher/packet"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	bssidOffset = 16
	// MaxPacket is room for the longest frame behind any driver's radiotap header.
	MaxPacket = wire.MaxFrame + 512
	// receiveBuffer rides out a pause of the daemon. The kernel may grant less.
	receiveBuffer = 1 << 20
)

// filter passes the frames of one mesh, status echoes among them.
func filter(kind Kind, bssid wire.BSSID) []bpf.Instruction {
	// X holds the size of the radiotap header.
	program := []bpf.Instruction{
		bpf.LoadAbsolute{Off: 3, Size: 1}, // The radiotap length is little-endian.
		bpf.ALUOpConstant{Op: bpf.ALUOpShiftLeft, Val: 8},
		bpf.TAX{},
		bpf.LoadAbsolute{Off: 2, Size: 1},
		bpf.ALUOpX{Op: bpf.ALUOpOr},
		bpf.TAX{},
	}
	at := uint32(bssidOffset)
	if kind == Ethernet {
		program, at = []bpf.Instruction{bpf.LoadConstant{Dst: bpf.RegX}}, ethernetHeader
	}
	return append(program,
		bpf.LoadIndirect{Off: at, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: binary.BigEndian.Uint32(bssid[:]), SkipTrue: 3},
		bpf.LoadIndirect{Off: at + 4, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(binary.BigEndian.Uint16(bssid[4:])), SkipTrue: 1},
		bpf.RetConstant{Val: MaxPacket},
		bpf.RetConstant{},
	)
}

// listen opens a filtered packet socket and takes it away from Go's poller,
// which would otherwise wake a second thread for every frame.
func listen(index int, kind Kind, bssid wire.BSSID) (rawio.FD, error) {
	program, err := bpf.Assemble(filter(kind, bssid))
	if err != nil {
		return -1, err
	}
	protocol := unix.ETH_P_ALL
	if kind == Ethernet {
		protocol = wire.EtherType
	}
	conn, err := packet.Listen(&net.Interface{Index: index}, packet.Raw, protocol, &packet.Config{Filter: program})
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
