package wifi_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const ldpc, wide, sendsSTBC, hearsSTBC nl80211.HTCapabilities = 0x01, 0x02, 0x80, 0x100

func htFake(capabilities nl80211.HTCapabilities) *fake {
	f := newFake()
	for i, frequencies := range [][]nl80211.Frequency{
		{{MHz: 2412}, {MHz: 2417}, {MHz: 2432}, {MHz: 2437}, {MHz: 2442}, {MHz: 2457, NotWideBelow: true}, {MHz: 2462}},
		{{MHz: 5180}, {MHz: 5200}, {MHz: 5220}, {MHz: 5240, NoIR: true}, {MHz: 5745}, {MHz: 5765}, {MHz: 5825}},
	} {
		f.radio.Bands[i] = nl80211.Band{Frequencies: frequencies, HT: true, Capabilities: capabilities, Rates: []mesh.Rate{mesh.Rate6, mesh.MCS(0), mesh.MCS(16)}}
	}
	return f
}

func TestAWideChannelIsTunedOrRefusedWithItsCause(t *testing.T) {
	for _, c := range []struct {
		channel mesh.Channel
		width   config.Width
		want    string
	}{
		{1, "40", "2422"}, {6, "40", "2447"}, {6, "40-", "2427"}, {11, "40", "2452"},
		{36, "40", "5190"}, {40, "40", "5190"}, {149, "40", "5755"}, {153, "40", "5755"},
		{11, "40+", "channel 11 cannot have width 40+: the radio has no channel at 2482 MHz for its other half; leave width out, or use one of the channels 1, 2, 6, 7"},
		{10, "40", "regulatory domain 00 forbids that"},
		{44, "40", "its other half, channel 48, is for listening only (No-IR) in regulatory domain 00; leave width out, or use one of the channels 36, 40, 149, 153"},
		{165, "40", "no channel at 5845 MHz"},
	} {
		f := htFake(wide)
		d, err := inspect(f, config.Interface{Name: "wlan0", Channel: c.channel, Width: c.width})
		if err == nil {
			err = d.Keep(f, false).Fault
		}
		if got := fmt.Sprint(f.center, err); !strings.Contains(got, c.want) || err == nil && f.width != nl80211.Width40 {
			t.Errorf("%+v: got %s", c, got)
		}
	}
	if _, err := inspect(htFake(0), config.Interface{Name: "wlan0", Width: "40"}); !strings.Contains(fmt.Sprint(err), "no 40 MHz channels") {
		t.Errorf("a radio of 20 MHz gave %v", err)
	}
}

func TestAWideChannelKeepsTheNarrowRatesAndIsKeptWithinTheRules(t *testing.T) {
	f := htFake(wide)
	d, err := inspect(f, config.Interface{Name: "wlan0", Channel: 36, Width: "40"})
	nettest.Must(t, err)
	if got := control.Join(d.Rates, " "); got != "6 mcs0 mcs0/40 mcs16" {
		t.Errorf("the rates are %s", got)
	}
	d.Keep(f, false)
	f.width = nl80211.Width20
	if h := d.Keep(f, false); h.Repairs != 1 || f.width != nl80211.Width40 {
		t.Errorf("got %+v", h)
	}
	f.domain, f.radio.Bands[1].Frequencies[1].Radar = "XY", true
	if h := d.Keep(f, false); !strings.Contains(fmt.Sprint(h.Fault), "channel 40, needs radar detection (DFS) in regulatory domain XY") || f.attached {
		t.Errorf("got %+v", h)
	}
}

func TestACodingIsSentOnlyIfTheRadioAndAllItsNeighboursHaveIt(t *testing.T) {
	const both = linkstate.HearsSTBC | linkstate.HearsLDPC
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	nettest.Must(t, err)
	near, far := rawio.FD(pair[0]), rawio.FD(pair[1])
	defer near.Close()
	defer far.Close()
	for _, c := range []struct {
		radio                 nl80211.HTCapabilities
		announced, neighbours linkstate.Features
		sent                  radiotap.HT
	}{
		{ldpc | sendsSTBC | hearsSTBC, both, both, radiotap.STBC | radiotap.LDPC},
		{ldpc | sendsSTBC | hearsSTBC, both, linkstate.HearsSTBC, radiotap.STBC},
		{ldpc | sendsSTBC | hearsSTBC, both, 0, 0},
		{ldpc | hearsSTBC, both, both, radiotap.LDPC},
		{sendsSTBC, 0, both, radiotap.STBC},
		{wide, 0, both, 0},
	} {
		d, err := inspect(htFake(c.radio), channel6)
		nettest.Must(t, err)
		p, got := links.NewPort(0, self, d.Link), make([]byte, 64)
		p.Socket.FD = near
		p.Send(0, node.Transmission{Rate: mesh.MCS(0), AirRate: mesh.MCS(0), Shared: c.neighbours})
		n, _ := far.Read(got)
		want, _ := radiotap.TransmitHeader(mesh.MCS(0), c.sent)
		if s := p.Status(); d.Features != c.announced || !bytes.Equal(got[:n], want) || s.STBC != (c.sent&radiotap.STBC != 0) || s.LDPC != (c.sent&radiotap.LDPC != 0) {
			t.Errorf("%+v: announced %b, sent %x, and shows %+v", c, d.Features, got[:n], s)
		}
	}
}
