package host

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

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
