package cost

import (
	"encoding/binary"
	"errors"
	"net"
	"os"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/lab/internal/netpoll"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// bareRadio seals and sends frames with no protocol at all.
type bareRadio struct {
	*netpoll.File
	sealer *wire.Sealer
	header wire.Header
	// packet is the radiotap header, with room for a frame.
	packet []byte
}

func openBare(id mesh.NodeID) (*bareRadio, error) {
	radio, err := net.InterfaceByName("wlan0")
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	sealer, errSealer := wire.NewSealer("", nil)
	header, errHeader := radiotap.TransmitHeader(rate, 0)
	everything := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	return &bareRadio{
		File: netpoll.New(os.NewFile(uintptr(fd), "radio")), sealer: sealer, packet: append(make([]byte, 0, 2*wire.MaxFrame), header...),
		header: wire.Header{Receiver: mesh.Broadcast, Sender: id, Rate: rate},
	}, errors.Join(errSealer, errHeader, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: radio.Index}))
}

func (r *bareRadio) send(body []byte) error {
	r.header.Counter++
	return r.Write(r.sealer.Seal(r.packet, r.header, body))
}

// runBare is the bare loop. It waits in Go's poller, and reads, unseals, seals and writes
// each frame. Like any program on a monitor interface, it reads its own frames' echoes.
func runBare() error {
	r, err := openBare(2)
	if err != nil {
		return err
	}
	var failure error
	err = r.Serve(func(packet []byte) bool {
		if p, err := radiotap.Parse(packet); err == nil && !p.Echo {
			if _, body, err := r.sealer.Open(p.Frame); err == nil {
				failure = r.send(body)
			}
		}
		return failure == nil
	})
	return errors.Join(err, failure)
}
