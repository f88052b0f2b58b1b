package nl80211

import (
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Signals holds the strength of each station's latest frame, by its MAC address.
type Signals map[mesh.NodeID]wire.Signal

// Signals returns those of the stations that an interface knows, as far as its driver says.
func (c *Client) Signals(index int) (Signals, error) {
	replies, err := c.execute(unix.NL80211_CMD_GET_STATION, netlink.Dump, about(index))
	all := Signals{}
	for _, reply := range replies {
		var s station
		if decode(reply.Data, s.read) == nil {
			all[mesh.IDFromMAC(s.address)] = s.signal
		}
	}
	return all, err
}

type station struct {
	address [6]byte
	signal  wire.Signal
}

func (s *station) read(a *netlink.AttributeDecoder) {
	switch a.Type() {
	case unix.NL80211_ATTR_MAC:
		copy(s.address[:], a.Bytes())
	case unix.NL80211_ATTR_STA_INFO:
		each(a, func(a *netlink.AttributeDecoder) {
			if a.Type() == unix.NL80211_STA_INFO_SIGNAL {
				s.signal = wire.Signal(a.Int8())
			}
		})
	}
}
