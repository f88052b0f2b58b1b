package nl80211

import (
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Width is a channel's, as the kernel numbers them.
type Width uint32

// The widths that the daemon sets.
const (
	Width20NoHT Width = unix.NL80211_CHAN_WIDTH_20_NOHT
	Width20     Width = unix.NL80211_CHAN_WIDTH_20
	Width40     Width = unix.NL80211_CHAN_WIDTH_40
)

// MHz returns how wide it is, or zero for a width that the daemon does not know.
func (w Width) MHz() MHz {
	return map[Width]MHz{
		Width20NoHT: 20, Width20: 20, Width40: 40, unix.NL80211_CHAN_WIDTH_80: 80,
		unix.NL80211_CHAN_WIDTH_160: 160, unix.NL80211_CHAN_WIDTH_5: 5, unix.NL80211_CHAN_WIDTH_10: 10,
	}[w]
}

// Tuning is the spectrum that an interface uses.
type Tuning struct {
	// Frequency is the primary channel's, and zero if the driver reports none.
	Frequency MHz
	Width     Width
	// Center is that of the whole width, and zero if it is the Frequency.
	Center MHz
}

// Same reports whether two radios so tuned use the same spectrum.
func (t Tuning) Same(other Tuning) bool {
	return t.Frequency == other.Frequency && t.Width.MHz() == other.Width.MHz() && (t.Width.MHz() <= 20 || t.center() == other.center())
}

func (t Tuning) center() MHz {
	if t.Center == 0 {
		return t.Frequency
	}
	return t.Center
}

func (t *Tuning) read(a *netlink.AttributeDecoder) {
	switch a.Type() {
	case unix.NL80211_ATTR_WIPHY_FREQ:
		t.Frequency = MHz(a.Uint32())
	case unix.NL80211_ATTR_CHANNEL_WIDTH:
		t.Width = Width(a.Uint32())
	case unix.NL80211_ATTR_CENTER_FREQ1:
		t.Center = MHz(a.Uint32())
	}
}

func (t Tuning) encode(e *netlink.AttributeEncoder) {
	e.Uint32(unix.NL80211_ATTR_WIPHY_FREQ, uint32(t.Frequency))
	e.Uint32(unix.NL80211_ATTR_CHANNEL_WIDTH, uint32(t.Width))
	e.Uint32(unix.NL80211_ATTR_CENTER_FREQ1, uint32(t.center()))
}

// Tune tunes a monitor interface, which must be up.
func (c *Client) Tune(index int, t Tuning) error {
	e := about(index)
	t.encode(e)
	_, err := c.execute(unix.NL80211_CMD_SET_WIPHY, netlink.Acknowledge, e)
	return err
}

// about begins a request that concerns one interface.
func about(index int) *netlink.AttributeEncoder {
	e := netlink.NewAttributeEncoder()
	e.Uint32(unix.NL80211_ATTR_IFINDEX, uint32(index))
	return e
}
