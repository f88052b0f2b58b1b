package wifi

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// Features are the codings that the radio hears on the channel.
func (c Channel) Features() (f linkstate.Features) {
	if c.Band.Capabilities.HearsSTBC() {
		f |= linkstate.HearsSTBC
	}
	if c.Band.Capabilities.LDPC() {
		f |= linkstate.HearsLDPC
	}
	return f
}

// codings are those that it can send.
func (c Channel) codings() (o radiotap.HT) {
	if c.Band.Capabilities.SendsSTBC() {
		o |= radiotap.STBC
	}
	if c.Band.Capabilities.LDPC() {
		o |= radiotap.LDPC
	}
	return o
}

// secondary returns the other half of a 40 MHz channel. The default goes by the channel
// alone, so that all nodes agree whatever their regulatory domains.
func secondary(primary nl80211.MHz, width config.Width) nl80211.MHz {
	above := width == config.Width40Above
	if number := primary.Channel(); width == config.Width40 {
		// At 5 GHz the standard pairs 36 with 40 and so on, and begins again at 149.
		above = number <= 7 || number >= 36 && number < 149 && number%8 == 4 || number >= 149 && number%8 == 5
	}
	if above {
		return primary + 20
	}
	return primary - 20
}

// widen returns the tuning of a 40 MHz channel, or why the radio cannot send on it.
func widen(band nl80211.Band, primary nl80211.Frequency, width config.Width, domain string) (nl80211.Tuning, error) {
	if !band.Capabilities.Wide() {
		return nl80211.Tuning{}, fmt.Errorf("it has no 40 MHz channels in the band of channel %d; leave width out, or use another adapter", primary.MHz.Channel())
	}
	cause := wideBan(band, primary, width, domain)
	if cause == "" {
		return nl80211.Tuning{Frequency: primary.MHz, Width: nl80211.Width40, Center: (primary.MHz + secondary(primary.MHz, width)) / 2}, nil
	}
	var usable []mesh.Channel
	for _, f := range band.Frequencies {
		if ban(f) == "" && wideBan(band, f, width, domain) == "" {
			usable = append(usable, f.MHz.Channel())
		}
	}
	cure := "leave width out"
	if len(usable) > 0 {
		cure += ", or use one of the channels " + control.Join(usable, ", ")
	}
	return nl80211.Tuning{}, fmt.Errorf("channel %d cannot have width %s: %s; %s", primary.MHz.Channel(), width, cause, cure)
}

func wideBan(band nl80211.Band, primary nl80211.Frequency, width config.Width, domain string) string {
	other, rules := secondary(primary.MHz, width), "regulatory domain "+cmp.Or(domain, "unknown")
	i := slices.IndexFunc(band.Frequencies, func(f nl80211.Frequency) bool { return f.MHz == other })
	switch {
	case i < 0:
		return fmt.Sprintf("the radio has no channel at %d MHz for its other half", other)
	case ban(band.Frequencies[i]) != "":
		return fmt.Sprintf("its other half, channel %d, %s in %s", other.Channel(), ban(band.Frequencies[i]), rules)
	case other > primary.MHz && primary.NotWideAbove || other < primary.MHz && primary.NotWideBelow:
		return rules + " forbids that"
	}
	return ""
}
