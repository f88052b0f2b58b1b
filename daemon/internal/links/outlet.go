package links

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/mesh"
)

// sendBuffer is far above what the node lets a card hold.
const sendBuffer = 1 << 20

// Outlet is the sending side of an ordinary interface. Broadcasts and unicast leave
// out of order, so each has a socket, whose backlog then tells which frames have left.
type Outlet struct {
	Broadcast, Unicast rawio.FD

	// steering takes the requests, if the Plan has several rates. rate is the one last set.
	steering rawio.FD
	requests map[mesh.Rate][]byte
	rate     mesh.Rate
	refusal  [unix.NLMSG_HDRLEN + 4]byte
}

func (k linux) Outlet(index int, rates []mesh.Rate) (o *Outlet, err error) {
	o = &Outlet{Broadcast: -1, Unicast: -1, steering: -1, requests: map[mesh.Rate][]byte{}}
	if err := o.open(k, index, rates); err != nil {
		o.Close()
		return nil, err
	}
	return o, nil
}

func (o *Outlet) open(k linux, index int, rates []mesh.Rate) (err error) {
	for _, fd := range []*rawio.FD{&o.Broadcast, &o.Unicast} {
		if *fd, err = sender(index); err != nil {
			return err
		}
	}
	// The mesh works without statuses. They wait in the receive buffer.
	_ = unix.SetsockoptInt(int(o.Unicast), unix.SOL_SOCKET, unix.SO_WIFI_STATUS, 1)
	enlarge(o.Unicast, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, receiveBuffer)
	if len(rates) < 2 {
		return nil
	}
	for _, rate := range rates {
		if o.requests[rate], err = k.RateRequest(index, rate); err != nil {
			return err
		}
	}
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_GENERIC)
	if o.steering = rawio.FD(fd); err != nil {
		return err
	}
	if errno := o.SetRate(rates[0]); errno != 0 {
		return fmt.Errorf("%w: %w", errSteering, errno)
	}
	return nil
}

var errSteering = errors.New("its driver will not change the rate of broadcasts")

// sender returns a packet socket that receives nothing.
func sender(index int) (rawio.FD, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	enlarge(rawio.FD(fd), unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, sendBuffer)
	return rawio.FD(fd), unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: index})
}

// SetRate sets the rate of all the broadcasts that have yet to leave, if it can be steered.
// The kernel only notes it, so this waits for nothing but the kernel's lock on interfaces.
func (o *Outlet) SetRate(rate mesh.Rate) unix.Errno {
	request := o.requests[rate]
	if rate == o.rate || request == nil {
		return 0
	}
	if errno := o.steering.Write(request); errno != 0 {
		return errno
	}
	if n, errno := o.steering.Read(o.refusal[:]); errno == 0 && n == len(o.refusal) {
		return unix.Errno(-int32(binary.NativeEndian.Uint32(o.refusal[unix.NLMSG_HDRLEN:])))
	}
	o.rate = rate
	return 0
}

// Close closes the sockets. An Outlet that is nil has none.
func (o *Outlet) Close() {
	if o == nil {
		return
	}
	for _, fd := range []rawio.FD{o.Broadcast, o.Unicast, o.steering} {
		if fd > 0 {
			_ = fd.Close()
		}
	}
}
