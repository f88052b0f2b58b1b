package links

import (
	"cmp"
	"errors"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// View is a network interface at one moment.
type View struct {
	Index, MTU         int
	Name               string
	Address, Permanent mesh.NodeID
	Up                 bool
	Radiotap, Ethernet bool
	// Master is the bridge or bond that it is part of, or zero.
	Master int
	// WiFi is zero unless nl80211 controls it. Siblings are the other
	// interfaces that are up on its radio.
	WiFi     nl80211.Interface
	Siblings []string
	// Cell is as much as is known of the one that it has joined. OtherCells are heard,
	// and have the mesh's name but not its BSSID or channel.
	Cell       nl80211.Cell
	OtherCells []string
}

// Kernel is all that a Device asks of the system, so that tests can play a
// driver's faults.
type Kernel interface {
	Netdevs() ([]View, error)
	SetUp(index int, up bool) error
	SetMTU(index, mtu int) error
	Listen(index int, p Plan, bssid wire.BSSID) (rawio.FD, error)
	Outlet(index int, rates []mesh.Rate) (*Outlet, error)
	Driver(name string) string
	Rivals() []string

	Interfaces() ([]nl80211.Interface, error)
	Radio(nl80211.Phy) (nl80211.Radio, error)
	Domain(nl80211.Phy) (string, error)
	SetMode(index int, mode nl80211.Mode) error
	Tune(index int, t nl80211.Tuning) error
	Join(index int, m nl80211.Membership) error
	Leave(index int, mode nl80211.Mode) error
	Signals(index int) (nl80211.Signals, error)
	Sightings(index int) ([]nl80211.Sighting, error)
	Close()
}

type linux struct{ *nl80211.Client }

// Dial returns the running kernel.
func Dial() (Kernel, error) {
	client, err := nl80211.Dial()
	return linux{client}, err
}

func (linux) Netdevs() ([]View, error) {
	list, err := netlink.LinkList()
	for try := 0; try < 5 && errors.Is(err, netlink.ErrDumpInterrupted); try++ {
		list, err = netlink.LinkList()
	}
	if err != nil {
		return nil, err
	}
	var all []View
	for _, entry := range list {
		a := entry.Attrs()
		l := View{
			Index: a.Index, MTU: a.MTU, Name: a.Name, Master: a.MasterIndex, Up: a.Flags&net.FlagUp != 0,
			Address: macID(a.HardwareAddr), Permanent: macID(a.PermHWAddr),
			Radiotap: a.EncapType == "ieee802.11/radiotap", Ethernet: a.EncapType == "ether",
		}
		// The kernel hides a TAP's address once its type is radiotap, so an
		// alias that is written as one can stand in.
		alias, _ := net.ParseMAC(a.Alias)
		l.Permanent = cmp.Or(l.Permanent, l.Address, macID(alias))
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

func (linux) SetUp(index int, up bool) error {
	if up {
		return netlink.LinkSetUp(byIndex(index))
	}
	return netlink.LinkSetDown(byIndex(index))
}

func (linux) SetMTU(index, mtu int) error { return netlink.LinkSetMTU(byIndex(index), mtu) }

func (linux) Driver(name string) string {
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

func (linux) Rivals() []string { return Rivals("/proc") }

// Modes returns those that the daemon can put a radio in.
func Modes(hardware nl80211.Radio) (modes []node.Mode) {
	for _, m := range []struct {
		asked node.Mode
		is    nl80211.Mode
	}{{node.Monitor, nl80211.Monitor}, {node.Adhoc, nl80211.Adhoc}, {node.MeshPoint, nl80211.MeshPoint}} {
		if slices.Contains(hardware.Modes, m.is) {
			modes = append(modes, m.asked)
		}
	}
	return modes
}
