package links

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/mesh"
)

// Kind is how an interface carries frames.
type Kind = string

// The kinds of interface.
const (
	// WiFi is a radio that nl80211 controls.
	WiFi Kind = "wifi"
	// Radiotap takes radiotap frames but has no controls, like the lab's TAP.
	Radiotap Kind = "radiotap"
	Ethernet Kind = "ethernet"
)

// Plan is how an interface will be used.
type Plan struct {
	Kind Kind
	// Address is the permanent MAC address.
	Address mesh.NodeID
	Channel mesh.Channel
	Rates   []mesh.Rate
	Driver  string

	frequency nl80211.MHz
	ht        bool
}

// planRadiotap assumes an 802.11n radio, since the interface reports nothing.
func planRadiotap(want config.Interface) (Plan, error) {
	var has []mesh.Rate
	if want.Channel <= 14 {
		has = mesh.DSSSRates()
	}
	has = append(has, mesh.OFDMRates()...)
	for i := range uint8(32) {
		has = append(has, mesh.MCS(i))
	}
	p := Plan{Kind: Radiotap, Channel: want.Channel}
	if want.Rate != 0 {
		return p, p.chooseRates(want.Rate, has)
	}
	// One spatial stream, and 802.11b only where the band is known to have it.
	p.Rates = bySpeed(slices.DeleteFunc(has, func(r mesh.Rate) bool { return r > mesh.MCS(7) || r.DSSS() && want.Channel == 0 }))
	return p, nil
}

// planWiFi takes the channel asked for, else the one that a monitor interface
// is on, else the radio's first usable one.
func planWiFi(want config.Interface, ifi nl80211.Interface, radio nl80211.Radio, domain string) (Plan, error) {
	if !slices.Contains(radio.Modes, nl80211.Monitor) {
		return Plan{}, errors.New("its driver has no monitor mode; use an adapter that can inject, such as one with ath9k or mt76")
	}
	p := Plan{Kind: WiFi, Channel: want.Channel}
	if p.Channel == 0 && ifi.Mode == nl80211.Monitor {
		p.Channel = ifi.Frequency.Channel()
	}
	usable := usableChannels(radio)
	if p.Channel == 0 && len(usable) > 0 {
		p.Channel = usable[0]
	}
	band, f, err := findChannel(radio, p.Channel, domain)
	if err != nil {
		return p, err
	}
	p.frequency, p.ht = f.MHz, band.HT && p.Channel != 14
	return p, p.chooseRates(want.Rate, band.Rates)
}

func (p *Plan) chooseRates(want mesh.Rate, has []mesh.Rate) error {
	switch {
	case len(has) == 0:
		return fmt.Errorf("its driver reports no bit rates on channel %d; use another channel or adapter", p.Channel)
	case want == 0:
		p.Rates = bySpeed(has)
	case slices.Contains(has, want):
		p.Rates = []mesh.Rate{want}
	default:
		return fmt.Errorf("it has no rate %v on channel %d; use auto or one of %s", want, p.Channel, List(legacyFirst(has)))
	}
	return nil
}

// findChannel refuses a channel on which writes succeed and nothing is sent.
func findChannel(radio nl80211.Radio, channel mesh.Channel, domain string) (nl80211.Band, nl80211.Frequency, error) {
	cause := fmt.Sprintf("it has no channel %d", channel)
	for _, band := range radio.Bands {
		for _, f := range band.Frequencies {
			if f.MHz.Channel() != channel {
				continue
			}
			if ban(f) == "" {
				return band, f, nil
			}
			cause = fmt.Sprintf("channel %d %s in regulatory domain %s", channel, ban(f), domain)
		}
	}
	cure := "use one of " + List(usableChannels(radio))
	if len(usableChannels(radio)) == 0 {
		cure = "it may send on no channel, so use another adapter"
	}
	if strings.Contains(cause, "regulatory") {
		cure += ", or set your country with `iw reg set CC`"
	}
	return nl80211.Band{}, nl80211.Frequency{}, fmt.Errorf("%s; %s", cause, cure)
}

func ban(f nl80211.Frequency) string {
	switch {
	case f.Disabled:
		return "is disabled"
	case f.Radar:
		return "needs radar detection (DFS)"
	case f.NoIR:
		return "is for listening only (No-IR)"
	}
	return ""
}

func usableChannels(radio nl80211.Radio) (usable []mesh.Channel) {
	for _, band := range radio.Bands {
		for _, f := range band.Frequencies {
			if ban(f) == "" {
				usable = append(usable, f.MHz.Channel())
			}
		}
	}
	return usable
}

// List writes rates or channels for a message.
func List[T mesh.Rate | mesh.Channel](values []T) string {
	words := make([]string, len(values))
	for i, v := range values {
		words[i] = fmt.Sprint(v)
	}
	return strings.Join(words, ", ")
}

func planEthernet(l link) (Plan, error) {
	if l.master != 0 {
		return Plan{}, errors.New("it is part of a bridge or bond, which takes its frames; name that interface instead")
	}
	if l.mtu < minCableMTU {
		return Plan{}, fmt.Errorf("its MTU is %d; raise it to %d or more", l.mtu, minCableMTU)
	}
	return Plan{Kind: Ethernet, Rates: []mesh.Rate{mesh.Wired}}, nil
}

func bySpeed(rates []mesh.Rate) []mesh.Rate {
	return slices.SortedStableFunc(slices.Values(rates), func(a, b mesh.Rate) int { return cmp.Compare(a.Mbps(), b.Mbps()) })
}

func legacyFirst(rates []mesh.Rate) []mesh.Rate { return slices.Sorted(slices.Values(rates)) }
