package links

import (
	"slices"

	"github.com/soarmesh/soarmesh/wire"
)

// carriesLongFrames reports whether a driver sends and hears frames of wire.MaxFrame.
// A TAP's driver is tun.
func carriesLongFrames(driver string) bool {
	return slices.Contains([]string{
		"mac80211_hwsim", "tun", "ath5k", "ath9k", "rt2800pci", "rt2800usb",
		"mt76x0e", "mt76x0u", "mt76x2e", "mt76x2u", "mt7603e", "mt7615e", "mt7663u", "mt7915e", "mt7921e", "mt7921u", "mt7925e", "mt7925u",
	}, driver)
}

// lengthen raises a radio's MTU for frames longer than the host's packets need. It returns
// their limit, or zero if there will be none: the mesh works without them.
func (d *Device) lengthen(v *View) int {
	limit := d.want.FrameLimit
	if limit == 0 && carriesLongFrames(d.kernel.Driver(v.Name)) {
		limit = wire.MaxFrame
	}
	if d.Kind.Wired || limit <= d.want.MaxFrame {
		return 0
	}
	if mtu := d.LeastMTU + limit - d.want.MaxFrame; v.MTU < mtu {
		if d.kernel.SetMTU(v.Index, mtu) != nil {
			return 0
		}
		v.MTU = mtu
	}
	return limit
}
