package namespaces

import (
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// LinkType is the sort of frame that a TAP device says it carries.
type LinkType int

// A Radiotap TAP passes for a monitor interface, and an Ethernet one for a cable.
const (
	Radiotap LinkType = unix.ARPHRD_IEEE80211_RADIOTAP
	Ethernet LinkType = unix.ARPHRD_ETHER
)

// Room for the longest 802.11 frame.
const tapMTU = 2400

// AddTap gives the host an interface that is up, and returns its far end. The
// interface goes when the file is closed.
func (h *Host) AddTap(name string, mac net.HardwareAddr, linkType LinkType) (*os.File, error) {
	fd := -1
	err := h.Do(func() (err error) {
		if fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0); err != nil {
			return err
		}
		return configureTap(fd, name, mac, linkType)
	})
	if err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("create %s: %w", name, err)
	}
	return os.NewFile(uintptr(fd), name), nil
}

func configureTap(fd int, name string, mac net.HardwareAddr, linkType LinkType) error {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return err
	}
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	if err := netlink.LinkSetHardwareAddr(link, mac); err != nil {
		return err
	}
	if linkType == Radiotap {
		// The kernel hides the address of this link type, so soard reads the alias.
		if err := errors.Join(netlink.LinkSetAlias(link, mac.String()), netlink.LinkSetMTU(link, tapMTU)); err != nil {
			return err
		}
	}
	if err := unix.IoctlSetInt(fd, unix.TUNSETLINK, int(linkType)); err != nil {
		return err
	}
	return netlink.LinkSetUp(link)
}
