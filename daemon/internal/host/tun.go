// Package host is the daemon's side of the kernel's IP stack: the TUN device,
// its addresses, and the routes through it.
package host

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
)

// Name is the TUN device's name.
const Name = "soar0"

// PrivilegeCure says how to get the right to configure the network.
const PrivilegeCure = "run soard as root, or with CAP_NET_ADMIN and CAP_NET_RAW"

// TUN is the device. Closing it, even by a crash, removes it with all its
// addresses and routes.
type TUN struct {
	FD   rawio.FD
	link netlink.Link
}

// Open creates the device, down and with no address.
func Open(mtu int) (*TUN, error) {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("opening /dev/net/tun: %w; run soard as root, or let its user read and write that device", err)
	} else if err != nil {
		return nil, fmt.Errorf("opening /dev/net/tun: %w; run `modprobe tun`, and in a container pass that device in", err)
	}
	t := &TUN{FD: rawio.FD(fd)}
	if err := t.create(mtu); err != nil {
		t.Close()
		switch {
		case errors.Is(err, unix.EBUSY):
			return nil, fmt.Errorf("%s exists already; stop the soard that runs in this network namespace, or run `ip link delete %s`", Name, Name)
		case errors.Is(err, os.ErrPermission):
			return nil, fmt.Errorf("creating %s: %w; %s", Name, err, PrivilegeCure)
		}
		return nil, fmt.Errorf("creating %s: %w", Name, err)
	}
	return t, nil
}

func (t *TUN) create(mtu int) error {
	request, err := unix.NewIfreq(Name)
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	if err := unix.IoctlIfreq(int(t.FD), unix.TUNSETIFF, request); err != nil {
		return err
	}
	if t.link, err = netlink.LinkByName(Name); err != nil {
		return err
	}
	// The daemon sets the link-local address, which other nodes derive from its
	// identity. This fails only where there is no IPv6.
	const addrGenModeNone = 1
	_ = netlink.LinkSetIP6AddrGenMode(t.link, addrGenModeNone)
	return netlink.LinkSetMTU(t.link, mtu)
}

// Close removes the device.
func (t *TUN) Close() { _ = t.FD.Close() }

// SetAddresses brings the device up and gives it the wanted addresses. It
// removes those of former that are no longer wanted, and leaves any other.
func (t *TUN) SetAddresses(wanted, former []netip.Prefix) error {
	if err := netlink.LinkSetUp(t.link); err != nil {
		return fmt.Errorf("bringing %s up: %w", Name, err)
	}
	for _, p := range former {
		if !slices.Contains(wanted, p) {
			if err := netlink.AddrDel(t.link, &netlink.Addr{IPNet: ipNet(p)}); err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) {
				return fmt.Errorf("removing address %v from %s: %w", p, Name, err)
			}
		}
	}
	for _, p := range wanted {
		address := &netlink.Addr{IPNet: ipNet(p)}
		if p.Addr().Is6() {
			// Link state finds duplicates, so the address works at once.
			address.Flags = unix.IFA_F_NODAD
		}
		err := netlink.AddrAdd(t.link, address)
		switch {
		case err == nil || errors.Is(err, unix.EEXIST):
		case p.Addr().Is6() && (errors.Is(err, unix.EACCES) || errors.Is(err, unix.EOPNOTSUPP)):
			return fmt.Errorf("address %v: IPv6 is turned off; run `sysctl net.ipv6.conf.default.disable_ipv6=0`, or give only IPv4 addresses with --address", p)
		default:
			return fmt.Errorf("putting address %v on %s: %w", p, Name, err)
		}
	}
	return nil
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
