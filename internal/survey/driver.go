package survey

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// Echo is when a driver reports a frame as sent.
type Echo string

// The kinds of Echo.
const (
	EchoAfterAir Echo = "after-air"
	EchoEarly    Echo = "early"
	EchoNone     Echo = "none"
)

// Driver is the driver that, at both ends, would behave as the two surveyed did. The
// echo and the rate are the near one's, the holds the far one's, and the delay their mean.
type Driver struct {
	// Profile is the nearest of the lab's.
	Profile string `json:"profile"`
	// Delay is a frame's time to or from the card.
	Delay Milliseconds `json:"delay_ms"`
	// Receptions are held until HoldLast after the last, or HoldFirst after the first.
	HoldLast  Milliseconds `json:"hold_last_ms"`
	HoldFirst Milliseconds `json:"hold_first_ms"`
	Echo      Echo         `json:"echo"`
	// EchoDelay is the time from the air to an EchoAfterAir.
	EchoDelay Milliseconds `json:"echo_delay_ms"`
	// Rate, if set, replaces the one asked for.
	Rate mesh.Rate `json:"rate,omitempty"`
}

const (
	// hostDelay is what a prompt host adds to each frame that it writes. The lab plays that itself.
	hostDelay = 75 * time.Microsecond
	// Anything finer than resolution is a host's jitter.
	resolution = 50 * time.Microsecond

	// These lie halfway between the profiles.
	promptEcho      = time.Millisecond
	promptReception = 125 * time.Microsecond
)

// inferDriver divides up a turnaround, in which each end receives, holds and sends one frame.
func inferDriver(turnaround time.Duration, echo Echo, echoDelay time.Duration, held bunches, imposed mesh.Rate) *Driver {
	coarse := func(d time.Duration) time.Duration { return max(0, d).Round(resolution) }
	eachEnd := turnaround/2 - hostDelay
	hold := coarse(min(held.afterLast, eachEnd))
	delay := max(0, eachEnd-hold) / 2
	d := &Driver{Delay: millisecondsOf(coarse(delay)), Echo: echo, Rate: imposed}
	if hold > 0 {
		d.HoldLast, d.HoldFirst = millisecondsOf(hold), millisecondsOf(max(hold, coarse(held.afterFirst)))
	}
	if echo == EchoAfterAir {
		d.EchoDelay = millisecondsOf(coarse(echoDelay - hostDelay - delay))
	}
	switch {
	case imposed != 0:
		d.Profile = "fixed-rate"
	case echo == EchoNone:
		d.Profile = "no-echo"
	case echo == EchoEarly:
		d.Profile = "usb"
	case d.EchoDelay.Duration() >= promptEcho:
		d.Profile = "late-echo"
	case eachEnd >= promptReception:
		d.Profile = "pci"
	default:
		d.Profile = "ideal"
	}
	return d
}
