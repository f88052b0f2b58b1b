package links

import (
	"cmp"
	"errors"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// link is a network interface as rtnetlink shows it.
type link struct {
	index, mtu         int
	name               string
	address, permanent mesh.NodeID
	up                 bool
	radiotap, ethernet bool
	// master is the bridge or bond that it is part of, or zero.
	master int
}

// kernel is all that a Device asks of the system, so that tests can play a
// driver's faults.
type kernel interface {
	links() ([]link, error)
	setUp(index int, up bool) error
	setMTU(index, mtu int) error
	listen(index int, kind Kind, bssid wire.BSSID) (rawio.FD, error)
	driver(name string) string
	rivals() []string

	Interfaces() ([]nl80211.Interface, error)
	Radio(nl80211.Phy) (nl80211.Radio, error)
	Domain(nl80211.Phy) (string, error)
	SetMode(index int, mode nl80211.Mode) error
	SetFrequency(index int, f nl80211.MHz, ht bool) error
	Close()
}

type linux struct{ *nl80211.Client }

func (linux) links() ([]link, error) {
	list, err := netlink.LinkList()
	for try := 0; try < 5 && errors.Is(err, netlink.ErrDumpInterrupted); try++ {
		list, err = netlink.LinkList()
	}
	if err != nil {
		return nil, err
	}
	var all []link
	for _, entry := range list {
		a := entry.Attrs()
		l := link{
			index: a.Index, mtu: a.MTU, name: a.Name, master: a.MasterIndex, up: a.Flags&net.FlagUp != 0,
			address: macID(a.HardwareAddr), permanent: macID(a.PermHWAddr),
			radiotap: a.EncapType == "ieee802.11/radiotap", ethernet: a.EncapType == "ether",
		}
		// The kernel hides a TAP's address once its type is radiotap, so an
		// alias that is written as one can stand in.
		alias, _ := net.ParseMAC(a.Alias)
		l.permanent = cmp.Or(l.permanent, l.address, macID(alias))
		all = append(all, l)
	}
	return all, nil
}

func macID(mac net.HardwareAddr) mesh.NodeID {
	if len(mac) != 6 {
		return 0
	}
	return mesh.IDFromMAC([6]byte(mac))
}

func byIndex(index int) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
}

func (linux) setUp(index int, up bool) error {
	if up {
		return netlink.LinkSetUp(byIndex(index))
	}
	return netlink.LinkSetDown(byIndex(index))
}

func (linux) setMTU(index, mtu int) error { return netlink.LinkSetMTU(byIndex(index), mtu) }

func (linux) listen(index int, kind Kind, bssid wire.BSSID) (rawio.FD, error) {
	return listen(index, kind, bssid)
}

func (linux) driver(name string) string {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	info, err := unix.IoctlGetEthtoolDrvinfo(fd, name)
	if err != nil {
		return ""
	}
	return unix.ByteSliceToString(info.Driver[:])
}

func (linux) rivals() []string { return Rivals("/proc") }
