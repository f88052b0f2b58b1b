// Package wifi is a radio in monitor mode, whose channel is set through nl80211.
package wifi

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/radio"
	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/mesh"
)

// Kind is any interface that nl80211 controls.
var Kind = links.Kind{
	Name: "wifi", Mode: nl80211.Monitor, Lonely: radio.Kind.Lonely,
	Matches: func(v links.View) bool { return v.WiFi.Index != 0 },
	Open:    open,
}

type link struct {
	links.Link
	kernel  links.Kernel
	channel mesh.Channel
	ht      bool
}

// open takes the channel asked for, else the one that a monitor interface is
// on, else the radio's first usable one.
func open(r links.Request, v links.View) (links.Link, links.Plan, error) {
	hardware, err := r.Kernel.Radio(v.WiFi.Phy)
	if err != nil {
		return nil, links.Plan{}, fmt.Errorf("asking nl80211 about its radio: %w", err)
	}
	if !slices.Contains(hardware.Modes, nl80211.Monitor) {
		return nil, links.Plan{}, errors.New("its driver has no monitor mode; use an adapter that can inject, such as one with ath9k or mt76")
	}
	if r.Channel == 0 && v.WiFi.Mode == nl80211.Monitor {
		r.Channel = v.WiFi.Frequency.Channel()
	}
	if usable := usableChannels(hardware); r.Channel == 0 && len(usable) > 0 {
		r.Channel = usable[0]
	}
	domain, _ := r.Kernel.Domain(v.WiFi.Phy)
	band, f, err := findChannel(hardware, r.Channel, domain)
	if err != nil {
		return nil, links.Plan{}, err
	}
	injector, plan, err := radio.Open(r, band.Rates)
	plan.Frequency = f.MHz
	return &link{injector, r.Kernel, r.Channel, band.HT && r.Channel != 14}, plan, err
}

func (l *link) Allowed(v links.View, domain string) error {
	hardware, err := l.kernel.Radio(v.WiFi.Phy)
	if err != nil {
		return fmt.Errorf("asking nl80211 about its radio: %w", err)
	}
	_, _, err = findChannel(hardware, l.channel, domain)
	return err
}

func (l *link) Tune(v links.View, f nl80211.MHz) error {
	return l.kernel.SetFrequency(v.Index, f, l.ht)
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
