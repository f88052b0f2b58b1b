package medium

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// Echo is when a driver reports an injected frame as sent.
type Echo uint8

// The kinds of Echo.
const (
	EchoAfterAir Echo = iota
	// EchoOnTransfer comes as the frame reaches the card, so a full card delays it.
	EchoOnTransfer
	// EchoNever also drops in silence what finds the card full.
	EchoNever
)

// Driver is what lies between a host and its radio. The zero value is ideal.
type Driver struct {
	Name string
	// Delay is the time that a frame, or its status, takes to or from the card.
	Delay time.Duration
	// Receptions are held until HoldLast after the last, or HoldFirst after the first.
	HoldLast, HoldFirst time.Duration

	// The rest applies to injected frames.
	Echo Echo
	// EchoDelay is the time from the air to an EchoAfterAir.
	EchoDelay time.Duration
	// Capacity, if set, is how many frames the card holds.
	Capacity int
	// Rate, if set, replaces the one asked for.
	Rate mesh.Rate
}

const usbCapacity, silentCapacity = 32, 64

var drivers = []Driver{
	{Name: "ideal"},
	{Name: "pci", HoldLast: 250 * time.Microsecond, HoldFirst: 2 * time.Millisecond},
	{Name: "usb", Delay: time.Millisecond, Echo: EchoOnTransfer, Capacity: usbCapacity},
	{Name: "late-echo", Delay: time.Millisecond, EchoDelay: 2 * time.Millisecond},
	{Name: "no-echo", Delay: time.Millisecond, Echo: EchoNever, Capacity: silentCapacity},
	{Name: "fixed-rate", Delay: time.Millisecond, Echo: EchoOnTransfer, Capacity: usbCapacity, Rate: mesh.Rate6},
}

// Drivers returns the names of the profiles, the default first.
func Drivers() (names []string) {
	for _, d := range drivers {
		names = append(names, d.Name)
	}
	return names
}

// DriverNamed returns a profile.
func DriverNamed(name string) (Driver, error) {
	if i := slices.Index(Drivers(), strings.ToLower(strings.TrimSpace(name))); i >= 0 {
		return drivers[i], nil
	}
	return Driver{}, fmt.Errorf("no driver profile is named %q; use one of %s", name, strings.Join(Drivers(), ", "))
}

// Ideal reports whether the driver adds nothing to the card.
func (d Driver) Ideal() bool { return d == Driver{Name: d.Name} }

// transfer is a frame on its way between a card and its host.
type transfer[P any] struct {
	*entry[P]
	due       mesh.Time
	reception Reception
}

// pipe holds transfers, which arrive in order.
type pipe[P any] []transfer[P]

func (p *pipe[P]) pop() transfer[P] {
	t := (*p)[0]
	*p = slices.Delete(*p, 0, 1)
	return t
}

func (p pipe[P]) due() mesh.Time {
	if len(p) == 0 {
		return mesh.Never
	}
	return p[0].due
}

// send starts a frame on its way to the card.
func (m *Medium[P]) send(s *station[P], e *entry[P]) {
	if e.Injected && s.driver.Rate != 0 {
		e.Rate = s.driver.Rate
	}
	s.outbound = append(s.outbound, transfer[P]{entry: e, due: m.now.Add(s.driver.Delay)})
	m.feedCard(s)
}

// feedCard moves the frames whose transfer has ended into the card, while it has room.
func (m *Medium[P]) feedCard(s *station[P]) {
	due := s.outbound.due()
	for ; due <= m.now; due = s.outbound.due() {
		e := s.outbound[0].entry
		full := e.Injected && s.driver.Capacity > 0 && len(s.queue) >= s.driver.Capacity
		if full && s.driver.Echo != EchoNever {
			due = mesh.Never
			break
		}
		if s.outbound.pop(); full {
			m.let(e)
			continue
		}
		m.enqueue(s, e)
		if e.Injected && s.driver.Echo == EchoOnTransfer {
			m.report(s, e, 0)
		}
	}
	m.setTimer(outboundTimer, s, due)
}

// leftCard ends a frame's time in the card.
func (m *Medium[P]) leftCard(s *station[P], e *entry[P]) {
	switch {
	case !e.Injected:
		m.report(s, e, s.driver.Delay)
	case s.driver.Echo == EchoAfterAir:
		m.report(s, e, s.driver.EchoDelay)
	}
	m.let(e)
}

func (m *Medium[P]) report(s *station[P], e *entry[P], delay time.Duration) {
	e.holds++
	s.statuses = append(s.statuses, transfer[P]{entry: e, due: m.now.Add(delay)})
	m.handOverStatuses(s)
}

func (m *Medium[P]) handOverStatuses(s *station[P]) {
	for s.statuses.due() <= m.now {
		e := s.statuses.pop().entry
		m.listener.Done(m.now, s.id, e.Frame, Outcome{Tries: e.tries, Acked: e.acked})
		m.let(e)
	}
	m.setTimer(statusTimer, s, s.statuses.due())
}

// receive starts a frame that a card has heard on its way to the host.
func (m *Medium[P]) receive(e *entry[P], r Reception) {
	s := &m.stations[r.Station]
	due := m.now.Add(r.delay + s.driver.Delay + s.driver.HoldLast)
	if s.driver.HoldLast > 0 {
		// Those held already wait for the same interrupt.
		if len(s.inbound) == 0 {
			s.interruptBy = m.now.Add(s.driver.Delay + s.driver.HoldFirst)
		}
		due = min(due, s.interruptBy)
		for i := range s.inbound {
			s.inbound[i].due = due
		}
	}
	e.holds++
	// A frame overtakes those on longer cables.
	at := len(s.inbound)
	for at > 0 && s.inbound[at-1].due > due && s.inbound[at-1].from != e.from {
		at--
	}
	s.inbound = slices.Insert(s.inbound, at, transfer[P]{e, due, r})
	m.handOverReceptions(s)
}

func (m *Medium[P]) handOverReceptions(s *station[P]) {
	for s.inbound.due() <= m.now {
		t := s.inbound.pop()
		m.listener.Heard(m.now, t.from, t.Frame, t.reception)
		m.let(t.entry)
	}
	m.setTimer(inboundTimer, s, s.inbound.due())
}
