// Package drivers is what is known of Wi-Fi drivers that they do not declare. It
// comes from their source and their users' reports. docs/adapters.md shows the same table.
package drivers

import (
	"path"
	"slices"
)

// Injection is what a driver does with a frame written to a monitor interface.
type Injection string

// The kinds of Injection, worded to follow "injected frames".
const (
	Unknown     Injection = ""
	AsAsked     Injection = "go at the rate asked"
	HTAsAsked   Injection = "go at the HT rate asked"
	ByFirmware  Injection = "go as the firmware decides"
	MayIgnore   Injection = "may go at 1 Mb/s, users report"
	IgnoresRate Injection = "ignore the rate asked"
	Discarded   Injection = "are discarded"
)

// Broadcasts is how far the rate of an ordinary interface's broadcasts can be chosen.
type Broadcasts string

// The kinds of Broadcasts.
const (
	// AtJoin is asked once, and taken on trust.
	AtJoin Broadcasts = ""
	// EachFrame is for drivers that take every frame's rate from mac80211, so that a
	// change costs them nothing and holds from the next frame.
	EachFrame Broadcasts = "steered"
	Lowest    Broadcasts = "the lowest"
)

// Driver is one row of the table.
type Driver struct {
	// Title names it for people, and Names are patterns for the name that ethtool gives.
	Title string
	Names []string

	Injection  Injection
	Broadcasts Broadcasts
	// LongFrames is set if it sends and hears frames of wire.MaxFrame.
	LongFrames bool
	// Emulated radios have no A-MPDU, so a block ACK session would only stall behind each loss.
	Emulated bool
}

// All is the table. No name matches two rows.
var All = []Driver{
	{Title: "ath9k", Names: []string{"ath9k"}, Injection: AsAsked, Broadcasts: EachFrame, LongFrames: true},
	{Title: "mt7610, mt7612", Names: []string{"mt76x[02][eu]"}, Injection: AsAsked, Broadcasts: EachFrame, LongFrames: true},
	{Title: "mt7603", Names: []string{"mt7603e"}, Injection: AsAsked, Broadcasts: EachFrame, LongFrames: true},
	{Title: "rt2800", Names: []string{"rt2800usb", "rt2800pci"}, Injection: AsAsked, Broadcasts: EachFrame, LongFrames: true},
	{Title: "carl9170", Names: []string{"carl9170"}, Injection: AsAsked, Broadcasts: EachFrame},
	{Title: "wfb-ng's rtl88xxau_wfb, rtl88x2eu", Names: []string{"rtl88xxau_wfb", "rtl88x2eu"}, Injection: AsAsked},
	{Title: "mt7615", Names: []string{"mt7615e", "mt7663u"}, Injection: HTAsAsked, LongFrames: true},
	{Title: "iwlwifi", Names: []string{"iwlwifi"}, Injection: ByFirmware},
	{Title: "ath5k", Names: []string{"ath5k"}, LongFrames: true},
	{Title: "Realtek's own rtl8812au, 8814au", Names: []string{"88XXau", "rtl88XXau", "rtl881[24]au", "881[24]au", "8821au"}, Injection: MayIgnore},
	{Title: "mt7915", Names: []string{"mt7915e"}, Injection: IgnoresRate, LongFrames: true},
	{Title: "mt7921, mt7925", Names: []string{"mt792[15][esu]"}, Injection: IgnoresRate, LongFrames: true},
	{Title: "ath9k_htc", Names: []string{"ath9k_htc"}, Injection: IgnoresRate, Broadcasts: Lowest},
	{Title: "rtw88", Names: []string{"rtw88_*", "rtw_8*"}, Injection: IgnoresRate},
	{Title: "rtw89, rtl8xxxu", Names: []string{"rtw89_*", "rtl8xxxu"}, Injection: IgnoresRate},
	{Title: "ath10k", Names: []string{"ath10k*"}, Injection: Discarded},
	{Title: "brcmfmac", Names: []string{"brcmfmac*"}, Injection: Discarded, Broadcasts: Lowest},
	{Title: "Morse Micro", Names: []string{"morse*"}, Injection: Discarded, Broadcasts: Lowest},

	// These have no row in the manual. A TAP's driver is tun.
	{Names: []string{"mac80211_hwsim"}, Injection: AsAsked, Broadcasts: EachFrame, LongFrames: true, Emulated: true},
	{Names: []string{"tun"}, LongFrames: true},
}

// Named returns a driver's row, or the zero Driver.
func Named(name string) Driver {
	for _, d := range All {
		if slices.ContainsFunc(d.Names, func(pattern string) bool { matched, _ := path.Match(pattern, name); return matched }) {
			return d
		}
	}
	return Driver{}
}
