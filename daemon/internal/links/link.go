// Package links connects the node to its interfaces. A Device does the slow
// work of setting one up and keeping it so. A Port moves its frames, and
// belongs to the event loop. What differs between kinds of interface is a Kind,
// in a folder of its own.
package links

import (
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Kind is one way to carry frames on an interface.
type Kind struct {
	// Name is what the status and the metrics call it.
	Name string
	// Wired is set where there is no air, and so no channel, rate or echo.
	Wired bool
	// Ordinary is set where the kernel runs the radio, and sends through an Outlet.
	Ordinary bool
	// Asked lists the values of --mode that choose it. With none, any does.
	Asked []node.Mode
	// Mode is the one that a Wi-Fi interface is kept in.
	Mode nl80211.Mode
	// Use tells an operator how an interface with no Mode is used, and Lonely what
	// to check when nobody is heard. The mesh's name follows that.
	Use, Lonely string

	Matches func(View) bool
	// Open checks that an interface can do what is asked, and changes nothing.
	Open func(Request, View) (Link, Plan, error)
}

// Request is what the daemon asks of an interface.
type Request struct {
	config.Interface
	Mesh     string
	BSSID    wire.BSSID
	MaxFrame int
	Kernel   Kernel
}

// Plan is how an interface will be used.
type Plan struct {
	Channel mesh.Channel
	nl80211.Tuning
	// CellName is the SSID or the mesh ID that it joins, if any.
	CellName string
	// Rates are what the node costs the link by.
	Rates    []mesh.Rate
	LeastMTU int
	// Features are what the hardware adds to those that the node announces.
	Features linkstate.Features
	// Protocol is the packet socket's. FindBSSID, if its packets have one, begins its
	// filter, and leaves the offset of the BSSID in X.
	Protocol  int
	FindBSSID []bpf.Instruction
}

// Link turns frames into packets and back, in the event loop. It must not block or allocate.
type Link interface {
	// Send writes a frame to the Port's socket and, if that succeeds, adds it to the Port's card.
	Send(p *Port, now mesh.Time, t node.Transmission) unix.Errno
	// Accept returns the frame in a packet, if that is one for the node.
	Accept(p *Port, now mesh.Time, packet []byte) ([]byte, wire.Reception, bool)
}

// Drainer is a Link whose Kind is Ordinary.
type Drainer interface {
	// Drain tells the Port's queue which frames have left, when the Outlet says that some have.
	Drain(p *Port, now mesh.Time)
}

// Tuner is the slow side of a Link whose Plan has a Tuning. It runs beside the loop.
type Tuner interface {
	// Allowed says why the planned channel is closed in a regulatory domain, if it is.
	Allowed(hardware nl80211.Radio, domain string) error
	// Tune puts an interface that is up on that channel, and in its cell.
	Tune(View) error
}
