package nl80211

import (
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/mesh"
)

// MHz is the centre frequency of a channel.
type MHz uint32

// Channel returns the channel's number, or zero outside 2.4 and 5 GHz.
func (f MHz) Channel() mesh.Channel {
	switch {
	case f == 2484:
		return 14
	case f >= 2412 && f <= 2472:
		return mesh.Channel((f - 2407) / 5)
	case f >= 5160 && f <= 5885:
		return mesh.Channel((f - 5000) / 5)
	}
	return 0
}

// Frequency is a channel that a radio can tune to, and the rules on it.
type Frequency struct {
	MHz                   MHz
	Disabled, NoIR, Radar bool
	// These forbid a 40 MHz channel whose other half is above, or below.
	NotWideAbove, NotWideBelow bool
}

// Band is what a radio can do at 2.4 or at 5 GHz.
type Band struct {
	Frequencies  []Frequency
	Rates        []mesh.Rate
	HT           bool
	Capabilities HTCapabilities
}

// Radio is what a driver reports of its hardware. The 6 GHz band is left out:
// its channel numbers repeat the others', and it has no HT rates.
type Radio struct {
	Bands [2]Band
	Modes []Mode
	// SelfManaged is set if its firmware, and not the kernel, decides its regulatory domain.
	SelfManaged bool
}

// Radio returns a radio's abilities under the regulatory rules now in force.
func (c *Client) Radio(phy Phy) (Radio, error) {
	e := netlink.NewAttributeEncoder()
	e.Uint32(unix.NL80211_ATTR_WIPHY, uint32(phy))
	e.Flag(unix.NL80211_ATTR_SPLIT_WIPHY_DUMP, true)
	replies, err := c.execute(unix.NL80211_CMD_GET_WIPHY, netlink.Dump, e)
	if err != nil {
		return Radio{}, err
	}
	// A split dump spreads each band over many messages.
	var r Radio
	for _, reply := range replies {
		if err := decode(reply.Data, r.read); err != nil {
			return Radio{}, err
		}
	}
	return r, nil
}

func (r *Radio) read(a *netlink.AttributeDecoder) {
	switch a.Type() {
	case unix.NL80211_ATTR_SUPPORTED_IFTYPES:
		each(a, func(mode *netlink.AttributeDecoder) { r.Modes = append(r.Modes, Mode(mode.Type())) })
	case unix.NL80211_ATTR_WIPHY_SELF_MANAGED_REG:
		r.SelfManaged = true
	case unix.NL80211_ATTR_WIPHY_BANDS:
		each(a, func(band *netlink.AttributeDecoder) {
			if i := int(band.Type()); i < len(r.Bands) {
				each(band, r.Bands[i].read)
			}
		})
	}
}

func (b *Band) read(a *netlink.AttributeDecoder) {
	switch a.Type() {
	case unix.NL80211_BAND_ATTR_FREQS:
		each(a, func(entry *netlink.AttributeDecoder) {
			var f Frequency
			each(entry, f.read)
			if f.MHz.Channel() != 0 {
				b.Frequencies = append(b.Frequencies, f)
			}
		})
	case unix.NL80211_BAND_ATTR_RATES:
		each(a, func(entry *netlink.AttributeDecoder) { each(entry, b.readRate) })
	case unix.NL80211_BAND_ATTR_HT_CAPA:
		b.Capabilities = HTCapabilities(a.Uint16())
	case unix.NL80211_BAND_ATTR_HT_MCS_SET:
		b.HT = true
		mask := a.Bytes()
		for i := range min(32, 8*len(mask)) {
			if mask[i/8]&(1<<(i%8)) != 0 {
				b.add(mesh.MCS(uint8(i)))
			}
		}
	}
}

func (b *Band) readRate(a *netlink.AttributeDecoder) {
	if a.Type() != unix.NL80211_BITRATE_ATTR_RATE {
		return
	}
	// The kernel counts in 100 kb/s, and a mesh.Rate in 500.
	if units := a.Uint32() / 5; units <= uint32(mesh.Rate54) {
		b.add(mesh.Rate(units))
	}
}

func (b *Band) add(rate mesh.Rate) {
	if rate.Valid() && !slices.Contains(b.Rates, rate) {
		b.Rates = append(b.Rates, rate)
	}
}

func (f *Frequency) read(a *netlink.AttributeDecoder) {
	switch a.Type() {
	case unix.NL80211_FREQUENCY_ATTR_FREQ:
		f.MHz = MHz(a.Uint32())
	case unix.NL80211_FREQUENCY_ATTR_DISABLED:
		f.Disabled = true
	case unix.NL80211_FREQUENCY_ATTR_NO_IR:
		f.NoIR = true
	case unix.NL80211_FREQUENCY_ATTR_RADAR:
		f.Radar = true
	case unix.NL80211_FREQUENCY_ATTR_NO_HT40_PLUS:
		f.NotWideAbove = true
	case unix.NL80211_FREQUENCY_ATTR_NO_HT40_MINUS:
		f.NotWideBelow = true
	}
}
