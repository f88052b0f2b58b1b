package survey

import (
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Advice is a few plain sentences on one topic: mode, channel or frames.
type Advice struct {
	Topic string `json:"topic"`
	Text  string `json:"text"`
}

// The modes that advice tells apart. Any other is an ordinary interface's, like adhoc.
const (
	ModeMonitor = "monitor"
	modeMesh    = "802.11s"
)

const (
	// A link is strong if it delivers sureDelivery of full frames at strongMbps or more.
	sureDelivery = 0.9
	strongMbps   = 36
	// With loudSignal, noise alone loses no short frame at a slow rate.
	loudSignal wire.Signal = -75
	// A channel is crowded if frames wait for this share of their time.
	crowdedWaiting = 0.2
	// More of the mesh's own traffic than this hides that of other networks.
	quietMesh = 0.1
	// Fewer trials than this cannot show that one size fares worse.
	leastCompared = 20
	last24GHz     = 14
)

func (r *Report) advise() []Advice {
	advice := []Advice{{"mode", r.modeAdvice()}, {"channel", r.channelAdvice()}}
	if text := r.frameAdvice(); text != "" {
		advice = append(advice, Advice{"frames", text})
	}
	return advice
}

func (r *Report) modeAdvice() string {
	g, monitor := r.Goodput, r.Radio.Mode == ModeMonitor
	swapped := slices.IndexFunc(r.Rates, func(row Row) bool { return row.HeardAs != 0 && row.HeardAs != row.Rate })
	strong := slices.ContainsFunc(r.Rates, func(row Row) bool {
		return row.Rate.Mbps() >= strongMbps && row.Sizes[fullSize].Delivery() >= sureDelivery
	})
	lossy := g == nil || g.Delivery < sureDelivery
	switch {
	case monitor && swapped >= 0:
		row := r.Rates[swapped]
		return fmt.Sprintf("Use --mode adhoc. In monitor mode this driver ignores the rate: asked for %s, it sends at %s. "+
			"If soard finds no such mode on it, use another adapter.", speed(row.Rate), speed(row.HeardAs))
	case monitor && strong:
		return "Use --mode adhoc if most of your links are as strong as this one: the card then repeats and aggregates frames itself. " +
			"Keep monitor mode if many are weak. The two modes mesh with each other."
	case monitor && len(r.Rates) == 1:
		return fmt.Sprintf("Keep monitor mode, which works at %s. Only that rate was tried: survey with --rate auto to learn whether the link is strong enough to gain from --mode adhoc.", speed(r.Rates[0].Rate))
	case monitor:
		return "Keep monitor mode. The link loses frames at the fast rates, and this mode can choose the rate of every broadcast."
	case lossy:
		return fmt.Sprintf("Try --mode monitor, if `soarctl doctor` says that the driver honours the rate there. This link loses broadcasts, "+
			"and in %s mode they cannot each have a rate of their own.", r.Radio.Mode)
	case r.Radio.Mode == modeMesh:
		return "Keep 802.11s mode if every node uses it. It hears no node in another mode, as --mode adhoc would."
	}
	return fmt.Sprintf("Keep %s mode. Broadcasts get through, and unicast, which the survey does not time, adds the card's own repeats and aggregation.", r.Radio.Mode)
}

func (r *Report) channelAdvice() string {
	g, channel, surest := r.Goodput, "this channel", 0.0
	if r.Radio.Channel != 0 {
		channel = fmt.Sprint("channel ", r.Radio.Channel)
	}
	for _, row := range r.Rates {
		surest = max(surest, row.Sizes[0].Delivery())
	}
	loud := r.Signal != 0 && r.Signal >= loudSignal
	switch {
	case g != nil && g.MeshTraffic > quietMesh:
		return fmt.Sprintf("Survey again when the mesh is quiet. Its own traffic took %.0f%% of the air, which hides that of other networks and blurs the driver's times.", 100*g.MeshTraffic)
	case g != nil && g.Waiting >= crowdedWaiting:
		return fmt.Sprintf("Try %s, and survey again. On %s frames waited for %.0f%% of the time: for other networks, or else for a slow driver or processor.%s",
			r.otherChannels(), channel, 100*g.Waiting, r.rateDoubt())
	case loud && surest < sureDelivery:
		return fmt.Sprintf("Try %s, and survey again. On %s even short frames are lost although the signal is good, which points to interference at the far node.", r.otherChannels(), channel)
	case g == nil || g.Delivery < usableDelivery || surest < sureDelivery:
		cure := "Raise or aim the antennas, or add a relay"
		if r.Radio.Channel > last24GHz {
			cure += ", or try channel 1, 6 or 11, which reach further"
		}
		return cure + ". The link is weak at every rate that was tried."
	}
	return fmt.Sprintf("Keep %s. Other networks leave it free enough.", channel)
}

func (r *Report) rateDoubt() string {
	if slices.ContainsFunc(r.Rates, func(row Row) bool { return row.HeardAs != 0 }) {
		return ""
	}
	return " The far node reports no rates, so this driver may also be sending slower than it is asked to."
}

func (r *Report) otherChannels() string {
	if r.Radio.Channel == 0 || r.Radio.Channel > last24GHz {
		return "another channel on every node"
	}
	// Channels overlap unless they are five apart.
	apart := slices.DeleteFunc([]mesh.Channel{1, 6, 11}, func(c mesh.Channel) bool { return max(c, r.Radio.Channel)-min(c, r.Radio.Channel) < 5 })
	if len(apart) == 1 {
		return fmt.Sprintf("channel %d or the 5 GHz band on every node", apart[0])
	}
	return fmt.Sprintf("channel %d or %d, or the 5 GHz band, on every node", apart[0], apart[1])
}

// frameAdvice notices a size that never arrives although the one below it does: a limit of a driver, not of the air.
func (r *Report) frameAdvice() string {
	for size := 1; size < len(r.Rates[0].Sizes); size++ {
		shorter, longer := 0, 0
		for _, row := range r.Rates {
			shorter, longer = shorter+row.Sizes[size-1].Heard, longer+row.Sizes[size].Heard
		}
		if cells := r.Rates[0].Sizes; longer == 0 && shorter >= leastCompared {
			setting := "mtu"
			if size > fullSize {
				setting = "frame_limit"
			}
			return fmt.Sprintf("Lower the setting %s. No frame of %d bytes arrived, although those of %d did.", setting, cells[size].Bytes, cells[size-1].Bytes)
		}
	}
	return ""
}

func speed(r mesh.Rate) string {
	if _, ht := r.MCS(); ht {
		return r.String()
	}
	return r.String() + " Mb/s"
}
