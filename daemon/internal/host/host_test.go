package host

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/nettest"
)

var mainTable = config.Placement{Table: 254, Metric: 2048}

func prefixes(list string) (all []netip.Prefix) {
	for _, s := range strings.Fields(list) {
		all = append(all, netip.MustParsePrefix(s))
	}
	return all
}

func open(t *testing.T) *TUN {
	nettest.Enter(t)
	tun, err := Open(1400)
	nettest.Must(t, err)
	t.Cleanup(tun.Close)
	nettest.Must(t, tun.SetAddresses(prefixes("10.77.0.1/24 fd77::1/64"), nil))
	return tun
}

// uplink adds an interface with a subnet of its own, as a LAN would be.
func uplink(t *testing.T) netlink.Link {
	lan := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "lan0", Flags: net.FlagUp}, PeerName: "lan1"}
	nettest.Must(t, netlink.LinkAdd(lan))
	nettest.Must(t, netlink.AddrAdd(lan, &netlink.Addr{IPNet: ipNet(prefixes("192.168.1.2/24")[0])}))
	return lan
}

func wantRoutes(t *testing.T, tun *TUN, wanted string, at config.Placement, installed string) map[netip.Prefix]string {
	t.Helper()
	refused, err := tun.SetRoutes(prefixes(wanted), at)
	nettest.Must(t, err)
	present, err := tun.routes(at.Table)
	nettest.Must(t, err)
	var got []string
	for _, r := range present {
		if r.ours && r.Placement != at {
			t.Errorf("%v is left at %+v", r.prefix, r.Placement)
		} else if r.ours {
			got = append(got, r.prefix.String())
		}
	}
	if slices.Sort(got); strings.Join(got, " ") != installed {
		t.Errorf("installed %v, want %s; refused %v", got, installed, refused)
	}
	return refused
}

func TestAddressesWorkAtOnceAndCanChange(t *testing.T) {
	tun := open(t)
	conn, err := net.ListenPacket("udp", "[fd77::1]:0") // This fails while an address is tentative.
	nettest.Must(t, err)
	_ = conn.Close()
	nettest.Must(t, tun.SetAddresses(prefixes("10.77.0.9/24 fd77::1/64"), prefixes("10.77.0.1/24 fd77::1/64")))
	ifi, err := net.InterfaceByName(Name)
	nettest.Must(t, err)
	if got, _ := ifi.Addrs(); fmt.Sprint(got) != "[10.77.0.9/24 fd77::1/64]" || ifi.MTU != 1400 || ifi.Flags&net.FlagMulticast == 0 {
		t.Errorf("got %v on %+v", got, ifi)
	}
	if _, err := Open(1400); !strings.Contains(fmt.Sprint(err), "soar0 exists already; stop the soard") {
		t.Errorf("a second device: %v", err)
	}
}

func TestRoutesFollowWhatIsWanted(t *testing.T) {
	tun := open(t)
	// The device's own subnets need no route, but only in the main table.
	all := "0.0.0.0/0 10.5.0.0/16 10.77.0.2/32 ::/0 fd05::/64 fd77::2/128"
	wantRoutes(t, tun, all, mainTable, "0.0.0.0/0 10.5.0.0/16 ::/0 fd05::/64")
	wantRoutes(t, tun, all, config.Placement{Table: 254, Metric: 7}, "0.0.0.0/0 10.5.0.0/16 ::/0 fd05::/64")
	wantRoutes(t, tun, all, config.Placement{Table: 1000, Metric: 7}, all)
	wantRoutes(t, tun, "fd05::/64", config.Placement{Table: 1000, Metric: 7}, "fd05::/64")
	wantRoutes(t, tun, "", mainTable, "")
}

func TestForeignRoutesAreNeverDisplaced(t *testing.T) {
	tun := open(t)
	lan := uplink(t)
	foreign := func(prefix string, metric int) *netlink.Route {
		r := &netlink.Route{LinkIndex: lan.Attrs().Index, Dst: ipNet(prefixes(prefix)[0]), Gw: net.IPv4(192, 168, 1, 1), Priority: metric}
		nettest.Must(t, netlink.RouteAdd(r))
		return r
	}
	foreign("0.0.0.0/0", 100)
	foreign("10.1.0.0/16", 2048)
	all := "0.0.0.0/0 10.1.0.0/16 10.2.0.0/16 192.168.1.0/24 192.168.1.128/25"
	refused := wantRoutes(t, tun, all, mainTable, "0.0.0.0/0 10.2.0.0/16")
	if len(refused) != 3 || !strings.Contains(refused[prefixes("192.168.1.128/25")[0]], "local subnet 192.168.1.0/24") {
		t.Errorf("refused %v", refused)
	}
	later := foreign("10.2.0.0/16", 5000)
	wantRoutes(t, tun, all, mainTable, "0.0.0.0/0")
	nettest.Must(t, netlink.RouteDel(later))
	wantRoutes(t, tun, all, mainTable, "0.0.0.0/0 10.2.0.0/16")
	wantRoutes(t, tun, "", mainTable, "")
	if left, _ := netlink.RouteList(lan, netlink.FAMILY_V4); len(left) != 3 {
		t.Errorf("the foreign routes are now %v", left)
	}
}
