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
	// EthernetHeader is the size that an MTU leaves out.
	EthernetHeader = 14
	// MaxPacket is room for the longest frame behind any driver's radiotap header.
	MaxPacket = wire.MaxFrame + 512
	// SmallestMTU is that of an ordinary interface, which sends what is longer in halves.
	SmallestMTU = 1280
	// receiveBuffer rides out a pause of the daemon. The kernel may grant less.
	receiveBuffer = 1 << 20
)

// filter passes the frames of one mesh, status echoes among them.
func filter(index int, p Plan, bssid wire.BSSID) (program []bpf.Instruction) {
	if p.Protocol == wire.EtherType {
		// A VLAN's parent also gets the tagged frames: as another host's, or as the VLAN interface's.
		program = []bpf.Instruction{
			bpf.LoadExtension{Num: bpf.ExtType},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_OTHERHOST, SkipTrue: 2},
			bpf.LoadExtension{Num: bpf.ExtInterfaceIndex},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(index), SkipTrue: 1},
			bpf.RetConstant{},
		}
	}
	if p.FindBSSID == nil {
		return append(program, bpf.RetConstant{Val: MaxPacket})
	}
	return append(append(program, p.FindBSSID...),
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
	program, err := bpf.Assemble(filter(index, p, bssid))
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
	enlarge(rawio.FD(fd), unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, receiveBuffer)
	return rawio.FD(fd), nil
}

// enlarge sets the size of a socket's buffer, past the system's limit if it may.
func enlarge(fd rawio.FD, forced, limited, size int) {
	if unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, forced, size) != nil {
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, limited, size)
	}
}
