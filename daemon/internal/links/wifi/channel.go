package wifi

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
)

// Channel is the one chosen for an interface that the daemon tunes, in any mode.
type Channel struct {
	Number mesh.Channel
	Tuning nl80211.Tuning
	Band   nl80211.Band
	width  config.Width
	kernel links.Kernel
}

// Choose checks that the radio has a mode. It takes the channel asked for, else the one
// that the interface is on if it is in that mode, else the radio's first usable one.
func Choose(r links.Request, v links.View, mode nl80211.Mode) (Channel, error) {
	hardware, err := r.Kernel.Radio(v.WiFi.Phy)
	if err != nil {
		return Channel{}, fmt.Errorf("asking nl80211 about its radio: %w", err)
	}
	if !slices.Contains(hardware.Modes, mode) {
		return Channel{}, fmt.Errorf("its driver has no %s mode; use --mode with one of %s, or another adapter",
			cmp.Or(r.Mode, node.Monitor), control.Join(append(links.Modes(hardware), node.AsIs), ", "))
	}
	if r.Channel == 0 && v.WiFi.Mode == mode {
		r.Channel = v.WiFi.Frequency.Channel()
	}
	if usable := usableChannels(hardware); r.Channel == 0 && len(usable) > 0 {
		r.Channel = usable[0]
	}
	domain, _ := r.Kernel.Domain(v.WiFi.Phy)
	band, f, err := findChannel(hardware, r.Channel, domain)
	c := Channel{r.Channel, nl80211.Tuning{Frequency: f.MHz}, band, r.Width, r.Kernel}
	if err == nil && r.Width.Wide() {
		c.Tuning, err = widen(band, f, r.Width, domain)
	} else if band.HT && r.Channel != 14 {
		c.Tuning.Width = nl80211.Width20
	}
	return c, err
}

// Allowed is half of a links.Tuner.
func (c Channel) Allowed(hardware nl80211.Radio, domain string) error {
	band, f, err := findChannel(hardware, c.Number, domain)
	if err == nil && c.width.Wide() {
		_, err = widen(band, f, c.width, domain)
	}
	return err
}

// findChannel refuses a channel on which writes succeed and nothing is sent.
func findChannel(hardware nl80211.Radio, channel mesh.Channel, domain string) (nl80211.Band, nl80211.Frequency, error) {
	cause := fmt.Sprintf("it has no channel %d", channel)
	for _, band := range hardware.Bands {
		for _, f := range band.Frequencies {
			if f.MHz.Channel() != channel {
				continue
			}
			if ban(f) == "" {
				return band, f, nil
			}
			cause = fmt.Sprintf("channel %d %s in regulatory domain %s", channel, ban(f), cmp.Or(domain, "unknown"))
		}
	}
	cure := "use one of " + control.Join(usableChannels(hardware), ", ")
	if len(usableChannels(hardware)) == 0 {
		cure = "it may send on no channel, so use another adapter"
	}
	if strings.Contains(cause, "regulatory") {
		cure += ", or " + links.CountryCure(hardware.SelfManaged)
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

func usableChannels(hardware nl80211.Radio) (usable []mesh.Channel) {
	for _, band := range hardware.Bands {
		for _, f := range band.Frequencies {
			if ban(f) == "" {
				usable = append(usable, f.MHz.Channel())
			}
		}
	}
	return usable
}
