package host

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/internal/config"
)

// RouteProtocol marks the daemon's routes: `ip route show proto 83`.
const RouteProtocol = 83

// kernelRoute is a route of any table and any owner.
type kernelRoute struct {
	prefix netip.Prefix
	config.Placement
	// ours is set for the daemon's routes, and tun for any through its device.
	ours, tun bool
	// connected is set for the subnet of an interface's address.
	connected bool
}

// SetRoutes makes the daemon's routes those wanted, and returns why each one
// that it left out was refused. It changes no route that another installed.
func (t *TUN) SetRoutes(wanted []netip.Prefix, at config.Placement) (map[netip.Prefix]string, error) {
	present, err := t.routes(at.Table)
	if err != nil {
		return nil, fmt.Errorf("listing the kernel's routes: %w", err)
	}
	add, remove, refused := planRoutes(wanted, at, present)
	for _, p := range add {
		// RouteAdd fails rather than replace a route that appeared meanwhile.
		if err := netlink.RouteAdd(t.route(p, at)); err != nil {
			refused[p] = "the kernel refused it: " + err.Error()
		}
	}
	var errs []error
	for _, r := range remove {
		if err := netlink.RouteDel(t.route(r.prefix, r.Placement)); err != nil && !errors.Is(err, unix.ESRCH) {
			errs = append(errs, fmt.Errorf("removing the route to %v: %w", r.prefix, err))
		}
	}
	return refused, errors.Join(errs...)
}

func planRoutes(wanted []netip.Prefix, at config.Placement, present []kernelRoute) (add []netip.Prefix, remove []kernelRoute, refused map[netip.Prefix]string) {
	refused = map[netip.Prefix]string{}
	installed, rivalled := map[netip.Prefix]bool{}, map[netip.Prefix]bool{}
	var subnets []kernelRoute
	for _, r := range present {
		switch {
		case r.ours:
			installed[r.prefix] = installed[r.prefix] || r.Placement == at
		case r.Table != at.Table:
		case r.connected:
			subnets = append(subnets, r)
		case r.Metric >= at.Metric:
			// Behind a route with a lower metric, ours is only a fallback.
			rivalled[r.prefix] = true
		}
	}
	// The most specific subnet is the one whose traffic a new route would take.
	slices.SortFunc(subnets, func(a, b kernelRoute) int { return cmp.Compare(b.prefix.Bits(), a.prefix.Bits()) })
	keep := map[netip.Prefix]bool{}
	for _, p := range wanted {
		i := slices.IndexFunc(subnets, func(r kernelRoute) bool { return r.prefix.Bits() <= p.Bits() && r.prefix.Contains(p.Addr()) })
		switch {
		case keep[p] || i >= 0 && subnets[i].tun:
		case i >= 0:
			refused[p] = fmt.Sprintf("it would take traffic from the local subnet %v", subnets[i].prefix)
		case rivalled[p]:
			refused[p] = "it would displace a route that another program installed"
		default:
			if keep[p] = true; !installed[p] {
				add = append(add, p)
			}
		}
	}
	for _, r := range present {
		if r.ours && (!keep[r.prefix] || r.Placement != at) {
			remove = append(remove, r)
		}
	}
	return add, remove, refused
}

func (t *TUN) route(p netip.Prefix, at config.Placement) *netlink.Route {
	return &netlink.Route{
		LinkIndex: t.link.Attrs().Index, Dst: ipNet(p), Scope: netlink.SCOPE_LINK,
		Protocol: RouteProtocol, Table: at.Table, Priority: at.Metric,
	}
}

// routes lists one table, and the daemon's own routes in any other.
func (t *TUN) routes(table int) (all []kernelRoute, err error) {
	anyTable := &netlink.Route{Table: unix.RT_TABLE_UNSPEC}
	err = netlink.RouteListFilteredIter(netlink.FAMILY_ALL, anyTable, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
		tun := r.LinkIndex == t.link.Attrs().Index
		ours := tun && r.Protocol == RouteProtocol
		if r.Dst == nil || !ours && r.Table != table || r.Family != unix.AF_INET && r.Family != unix.AF_INET6 {
			return true
		}
		address, _ := netip.AddrFromSlice(r.Dst.IP)
		if r.Family == unix.AF_INET {
			address = address.Unmap()
		}
		bits, _ := r.Dst.Mask.Size()
		all = append(all, kernelRoute{
			prefix: netip.PrefixFrom(address, bits), Placement: config.Placement{Table: r.Table, Metric: r.Priority}, ours: ours, tun: tun,
			connected: bits > 0 && r.Gw == nil && r.Type == unix.RTN_UNICAST && (r.Protocol == unix.RTPROT_KERNEL || r.Protocol == unix.RTPROT_RA),
		})
		return true
	})
	return all, err
}
