// Package cable carries frames on Ethernet.
package cable

import (
	"cmp"
	"errors"
	"fmt"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// minMTU keeps a frame within a few pieces.
const minMTU = 576

// Kind is any Ethernet interface that is not Wi-Fi.
var Kind = links.Kind{
	Name: "ethernet", Wired: true, Use: "used as a cable",
	Lonely:  "check the cable, and that a node at its other end uses it with mesh ",
	Matches: func(v links.View) bool { return v.Ethernet && v.WiFi.Index == 0 },
	Open:    open,
}

func open(r links.Request, v links.View) (links.Link, links.Plan, error) {
	if v.Master != 0 {
		return nil, links.Plan{}, errors.New("it is part of a bridge or bond, which takes its frames; name that interface instead")
	}
	if v.MTU < minMTU {
		return nil, links.Plan{}, fmt.Errorf("its MTU is %d; raise it to %d or more", v.MTU, minMTU)
	}
	return &cable{bssid: r.BSSID}, links.Plan{
		Rates: []mesh.Rate{mesh.Wired}, LeastMTU: minMTU,
		Protocol: wire.EtherType, FindBSSID: []bpf.Instruction{bpf.LoadConstant{Dst: bpf.RegX, Val: links.EthernetHeader}},
	}, nil
}

// captureHeader makes a frame a radiotap packet, as all in a capture are.
var captureHeader = radiotap.Bare()

// Send counts a frame as gone once the kernel has it.
func (c *cable) Send(p *links.Port, _ mesh.Time, t node.Transmission) unix.Errno {
	for offset := 0; offset < len(t.Frame); {
		var piece []byte
		piece, offset = c.appendPiece(p.Buffer, p.Socket, cmp.Or(t.Station, mesh.Broadcast), t.Frame, offset)
		if errno := p.Socket.FD.Write(piece); errno != 0 {
			return errno
		}
	}
	p.Card.AddGone()
	p.Count(&p.Counters.Sent, captureHeader, t.Frame)
	return 0
}

func (c *cable) Accept(p *links.Port, now mesh.Time, packet []byte) ([]byte, wire.Reception, bool) {
	frame, ok := c.join(now, packet)
	if !ok {
		p.Counters.Malformed++
	} else if frame != nil {
		p.Count(&p.Counters.Received, captureHeader, frame)
	}
	r := wire.NewReader(packet)
	r.ID()
	return frame, wire.Reception{Iface: p.Iface, Rate: mesh.Wired, Station: r.ID()}, frame != nil
}
