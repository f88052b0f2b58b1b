// Package radio injects and receives frames behind radiotap headers, and paces
// them by the driver's echoes.
package radio

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Kind takes radiotap frames but has no controls, like the lab's TAP.
var Kind = links.Kind{
	Name: "radiotap", Use: "a radiotap interface with no controls, used as it is",
	Asked:   []node.Mode{"", node.Monitor, node.AsIs},
	Lonely:  "check that one in range runs with the same channel and key, and with mesh ",
	Matches: func(v links.View) bool { return v.Radiotap && v.WiFi.Index == 0 },
	Open:    open,
}

// open assumes an 802.11n radio, since the interface reports nothing.
func open(r links.Request, _ links.View) (links.Link, links.Plan, error) {
	var has []mesh.Rate
	if r.Channel <= 14 {
		has = mesh.DSSSRates()
	}
	has = append(has, mesh.OFDMRates()...)
	for i := range uint8(32) {
		has = append(has, mesh.MCS(i))
	}
	if r.Rate == 0 {
		// One spatial stream, and 802.11b only where the band is known to have it.
		has = slices.DeleteFunc(has, func(rate mesh.Rate) bool { return rate > mesh.MCS(7) || rate.DSSS() && r.Channel == 0 })
	}
	return Open(r, has, 0)
}

// Open plans a radio that has these rates on the channel asked for, and can send these codings.
func Open(r links.Request, has []mesh.Rate, codings radiotap.HT) (links.Link, links.Plan, error) {
	if r.Width.Wide() {
		has = withWide(has)
	}
	rates, err := ChooseRates(r, has)
	l := &link{codings: codings}
	// The node may send at a rate that it was not given, if the driver imposes it.
	for rate := range mesh.Wired {
		for options := range codings + 1 {
			l.headers[options][rate], _ = radiotap.TransmitHeader(rate, options)
		}
	}
	return l, links.Plan{
		Channel: r.Channel, Rates: rates, Protocol: unix.ETH_P_ALL, FindBSSID: findBSSID,
		// A write may exceed the MTU by the size of an Ethernet header.
		LeastMTU: r.MaxFrame + radiotap.MaxTransmitHeader - links.EthernetHeader,
	}, err
}

// ChooseRates returns the one asked for, or else all that the radio has, slowest first.
func ChooseRates(r links.Request, has []mesh.Rate) ([]mesh.Rate, error) {
	switch {
	case len(has) == 0:
		return nil, fmt.Errorf("its driver reports no bit rates on channel %d; use another channel or adapter", r.Channel)
	case r.Rate == 0:
		return slices.SortedStableFunc(slices.Values(has), func(a, b mesh.Rate) int { return cmp.Compare(a.Mbps(), b.Mbps()) }), nil
	case slices.Contains(has, r.Rate):
		return []mesh.Rate{r.Rate}, nil
	}
	return nil, fmt.Errorf("it has no rate %v on channel %d; use auto or one of %s", r.Rate, r.Channel, control.Join(slices.Sorted(slices.Values(has)), ", "))
}

const bssidOffset = 16

var findBSSID = []bpf.Instruction{
	bpf.LoadAbsolute{Off: 3, Size: 1}, // The radiotap length is little-endian.
	bpf.ALUOpConstant{Op: bpf.ALUOpShiftLeft, Val: 8},
	bpf.TAX{},
	bpf.LoadAbsolute{Off: 2, Size: 1},
	bpf.ALUOpX{Op: bpf.ALUOpOr},
	bpf.ALUOpConstant{Op: bpf.ALUOpAdd, Val: bssidOffset},
	bpf.TAX{},
}

type link struct {
	codings radiotap.HT
	headers [radiotap.STBC | radiotap.LDPC + 1][256][]byte
}

func (l *link) Send(p *links.Port, now mesh.Time, t node.Transmission) unix.Errno {
	p.Codings = l.codings & heardBy(t.Shared)
	header := l.headers[p.Codings][t.Rate]
	errno := p.Socket.FD.Write(append(append(p.Buffer, header...), t.Frame...))
	if errno == 0 {
		h, _, _ := wire.ParseHeader(t.Frame)
		p.Card.Add(now, h.Counter, t.AirRate, len(t.Frame), false)
		p.Count(&p.Counters.Sent, header, t.Frame)
	}
	return errno
}

func (*link) Accept(p *links.Port, now mesh.Time, packet []byte) ([]byte, wire.Reception, bool) {
	r, err := radiotap.Parse(packet)
	switch {
	case err != nil:
		p.Counters.Malformed++
	case r.Echo:
		if h, _, _ := wire.ParseHeader(r.Frame); h.Sender == p.Self && h.Iface == p.Iface {
			p.Counters.Echoes++
			p.Card.Echo(now, h.Counter)
		}
	case r.BadFCS:
		p.Counters.BadFCS++
	default:
		if r.Rate != 0 {
			p.Card.Heard(r.Rate, len(r.Frame))
		}
		p.Count(&p.Counters.Received, packet, nil)
		// Some drivers flag an FCS that they have removed. What was cut off is
		// then the frame's own end, which its length field asks for.
		if _, _, err := wire.ParseHeader(r.Frame); errors.Is(err, wire.ErrTruncated) {
			r.Frame = packet[binary.LittleEndian.Uint16(packet[2:]):]
		}
		return r.Frame, wire.Reception{Iface: p.Iface, Rate: r.Rate, Signal: r.Signal}, true
	}
	return nil, wire.Reception{}, false
}
