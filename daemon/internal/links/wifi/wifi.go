// Package wifi is a radio in monitor mode, whose channel is set through nl80211.
package wifi

import (
	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/radio"
	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/node"
)

// Kind is any interface that nl80211 controls.
var Kind = links.Kind{
	Name: "wifi", Asked: []node.Mode{"", node.Monitor}, Mode: nl80211.Monitor, Lonely: radio.Kind.Lonely,
	Matches: func(v links.View) bool { return v.WiFi.Index != 0 },
	Open:    open,
}

type link struct {
	links.Link
	Channel
}

func open(r links.Request, v links.View) (links.Link, links.Plan, error) {
	channel, err := Choose(r, v, nl80211.Monitor)
	if err != nil {
		return nil, links.Plan{}, err
	}
	r.Channel = channel.Number
	injector, plan, err := radio.Open(r, channel.Band.Rates, channel.codings())
	plan.Tuning, plan.Features = channel.Tuning, channel.Features()
	return &link{injector, channel}, plan, err
}

func (l *link) Tune(v links.View) error {
	if v.WiFi.Same(l.Tuning) {
		return nil
	}
	return l.kernel.Tune(v.Index, l.Tuning)
}
