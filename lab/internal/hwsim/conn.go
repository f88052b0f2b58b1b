// Package hwsim makes mac80211_hwsim radios, and takes the place of their medium.
package hwsim

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/mdlayher/genetlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/lab/internal/netpoll"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Conn is the medium's socket. Without one hwsim falls back on a perfect medium,
// so the radios are tied to it, and vanish if it closes.
type Conn struct {
	file   *netpoll.File
	family uint16
	out    batch
}

const (
	socketBuffer = 32 << 20
	// Far below the socket's default limit on one write.
	maxBatch = 64 << 10
)

// Dial becomes the medium of the radios made in this network namespace.
func Dial() (*Conn, error) {
	family, err := findFamily("MAC80211_HWSIM")
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_GENERIC)
	if err != nil {
		return nil, err
	}
	c := &Conn{file: netpoll.New(os.NewFile(uintptr(fd), "hwsim")), family: family}
	c.out.begin(family, unix.NLM_F_ACK, cmdRegister)
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer),
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1),
		c.call())
	if err != nil {
		c.Close()
		return nil, fmt.Errorf("register as hwsim's medium: %w", err)
	}
	return c, nil
}

func findFamily(name string) (uint16, error) {
	c, err := genetlink.Dial(nil)
	if err != nil {
		return 0, err
	}
	defer c.Close()
	family, err := c.GetFamily(name)
	if err != nil {
		return 0, fmt.Errorf("the kernel has no %s: %w; load mac80211_hwsim", name, err)
	}
	return family.ID, nil
}

// call sends a request and reads its answer. It must not be used beside Serve.
func (c *Conn) call() error {
	if err := c.Flush(); err != nil {
		return err
	}
	var answer error
	err := c.file.Serve(func(b []byte) bool {
		for kind, body := range messages(b) {
			if kind == unix.NLMSG_ERROR && len(body) >= 4 {
				// A new radio's index comes back as a positive error.
				if code := int32(native.Uint32(body)); code < 0 {
					answer = syscall.Errno(-code)
				}
				return false
			}
		}
		return true
	})
	return errors.Join(err, answer)
}

// Serve passes on each frame that a radio sends, until the socket closes or
// overflows. A frame's data is valid only in the call.
func (c *Conn) Serve(handle func(Frame)) error {
	return c.file.Serve(func(b []byte) bool {
		// The other messages are refusals by radios that are idle or tuned elsewhere.
		for kind, body := range messages(b) {
			if f, ok := parseFrame(body); ok && kind == c.family {
				handle(f)
			}
		}
		return true
	})
}

// Deliver queues a frame for a radio to hear.
func (c *Conn) Deliver(radio [6]byte, frequency Frequency, rate mesh.Rate, signal wire.Signal, frame []byte) error {
	c.out.begin(c.family, 0, cmdFrame)
	c.out.put(attrReceiver, radio[:])
	c.out.put32(attrRxRate, frequency.rateIndex(rate))
	c.out.put32(attrSignal, uint32(signal))
	c.out.put32(attrFrequency, uint32(frequency))
	c.out.put(attrFrame, frame)
	if len(c.out.b) > maxBatch {
		return c.Flush()
	}
	return nil
}

// Finish queues the news that a frame has left its radio, which a monitor
// interface sees as the echo.
func (c *Conn) Finish(t Ticket, made Chain, acked bool, ackSignal wire.Signal) {
	if acked {
		t.flags |= flagAcked
	}
	pairs := made.pairs()
	var cookie [8]byte
	native.PutUint64(cookie[:], t.cookie)
	c.out.begin(c.family, 0, cmdTxInfo)
	c.out.put(attrTransmitter, t.Radio[:])
	c.out.put32(attrFlags, t.flags)
	c.out.put32(attrSignal, uint32(ackSignal))
	c.out.put(attrTxInfo, pairs[:])
	c.out.put(attrCookie, cookie[:])
}

// Flush sends what is queued, in one system call.
func (c *Conn) Flush() error {
	if len(c.out.b) == 0 {
		return nil
	}
	err := c.file.Write(c.out.b)
	c.out.b = c.out.b[:0]
	return err
}

// Close ends Serve and destroys the radios.
func (c *Conn) Close() error { return c.file.Close() }
