package nl80211

import (
	"fmt"
	"net"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// MaxCellName is the length of the longest SSID or mesh ID.
const MaxCellName = 32

// Cell is an IBSS, or an 802.11s mesh, which has no BSSID.
type Cell struct {
	Name  string
	BSSID wire.BSSID
	Tuning
}

func (c Cell) String() string {
	return fmt.Sprintf("%q with BSSID %v on channel %d", c.Name, net.HardwareAddr(c.BSSID[:]), c.Frequency.Channel())
}

// Membership is how to take part in a Cell. Its zero fields leave the kernel's defaults.
type Membership struct {
	Cell
	Mode                     Mode
	BasicRate, BroadcastRate mesh.Rate
	// BeaconInterval is in units of 1024 µs.
	BeaconInterval uint32
	// Owned makes the kernel leave when the Client is closed, even by a crash.
	Owned bool
}

// Join joins or starts a cell, on an interface that is up in the Membership's mode.
// A mesh point sends straight to its peers, and forwards nothing.
func (c *Client) Join(index int, m Membership) error {
	e := about(index)
	m.encode(e)
	e.Flag(unix.NL80211_ATTR_SOCKET_OWNER, m.Owned)
	if m.BasicRate != 0 {
		e.Bytes(unix.NL80211_ATTR_BSS_BASIC_RATES, []byte{byte(m.BasicRate)})
	}
	if m.BroadcastRate != 0 {
		e.Uint32(unix.NL80211_ATTR_MCAST_RATE, hundredKbps(m.BroadcastRate))
	}
	if m.BeaconInterval != 0 {
		e.Uint32(unix.NL80211_ATTR_BEACON_INTERVAL, m.BeaconInterval)
	}
	command := uint8(unix.NL80211_CMD_JOIN_IBSS)
	if m.Mode == MeshPoint {
		command = unix.NL80211_CMD_JOIN_MESH
		e.Bytes(unix.NL80211_ATTR_MESH_ID, []byte(m.Name))
		e.Nested(unix.NL80211_ATTR_MESH_CONFIG, func(config *netlink.AttributeEncoder) error {
			config.Uint8(unix.NL80211_MESHCONF_FORWARDING, 0)
			config.Uint8(unix.NL80211_MESHCONF_NOLEARN, 1)
			return nil
		})
	} else {
		e.Bytes(unix.NL80211_ATTR_SSID, []byte(m.Name))
		e.Flag(unix.NL80211_ATTR_FREQ_FIXED, true)
		if m.BSSID != (wire.BSSID{}) {
			e.Bytes(unix.NL80211_ATTR_MAC, m.BSSID[:])
		}
	}
	_, err := c.execute(command, netlink.Acknowledge, e)
	return err
}

func hundredKbps(rate mesh.Rate) uint32 { return 5 * uint32(rate) }

// Leave leaves the cell of an interface in a mode. It fails if there is none.
func (c *Client) Leave(index int, mode Mode) error {
	command := uint8(unix.NL80211_CMD_LEAVE_IBSS)
	if mode == MeshPoint {
		command = unix.NL80211_CMD_LEAVE_MESH
	}
	_, err := c.execute(command, netlink.Acknowledge, about(index))
	return err
}

// Sighting is an IBSS that an interface has joined, or whose beacons it has lately heard.
type Sighting struct {
	Cell
	Joined bool
	adhoc  bool
}

// Sightings lists them without scanning.
func (c *Client) Sightings(index int) ([]Sighting, error) {
	replies, err := c.execute(unix.NL80211_CMD_GET_SCAN, netlink.Dump, about(index))
	if err != nil {
		return nil, err
	}
	var all []Sighting
	for _, reply := range replies {
		var s Sighting
		if err := decode(reply.Data, s.read); err != nil {
			return nil, err
		}
		if s.adhoc || s.Joined {
			all = append(all, s)
		}
	}
	return all, nil
}

func (s *Sighting) read(a *netlink.AttributeDecoder) {
	if a.Type() != unix.NL80211_ATTR_BSS {
		return
	}
	each(a, func(a *netlink.AttributeDecoder) {
		const capabilityIBSS, elementSSID = 0x02, 0
		switch a.Type() {
		case unix.NL80211_BSS_BSSID:
			copy(s.BSSID[:], a.Bytes())
		case unix.NL80211_BSS_FREQUENCY:
			s.Frequency = MHz(a.Uint32())
		case unix.NL80211_BSS_CAPABILITY:
			s.adhoc = a.Uint16()&capabilityIBSS != 0
		case unix.NL80211_BSS_STATUS:
			s.Joined = a.Uint32() == unix.NL80211_BSS_STATUS_IBSS_JOINED
		case unix.NL80211_BSS_INFORMATION_ELEMENTS:
			// The SSID is a beacon's first element.
			if r := wire.NewReader(a.Bytes()); r.Uint8() == elementSSID {
				s.Name = string(r.Bytes(int(r.Uint8())))
			}
		}
	})
}

// RateRequest returns the netlink message that sets the rate of an interface's
// broadcasts. The kernel acts on it within the write, and answers only to refuse.
func (c *Client) RateRequest(index int, rate mesh.Rate) ([]byte, error) {
	e := about(index)
	e.Uint32(unix.NL80211_ATTR_MCAST_RATE, hundredKbps(rate))
	attributes, err := e.Encode()
	if err != nil {
		return nil, err
	}
	data, err := genetlink.Message{Header: genetlink.Header{Command: unix.NL80211_CMD_SET_MCAST_RATE, Version: c.family.Version}, Data: attributes}.MarshalBinary()
	if err != nil {
		return nil, err
	}
	header := netlink.Header{Length: uint32(unix.NLMSG_HDRLEN + len(data)), Type: netlink.HeaderType(c.family.ID), Flags: netlink.Request}
	return netlink.Message{Header: header, Data: data}.MarshalBinary()
}
