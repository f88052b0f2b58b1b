package config

import (
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/internal/node"
)

// Width is a channel's. The zero Width is 20 MHz.
type Width string

// The widths of 40 MHz: with the channel's usual other half, the one above, and the one below.
const (
	Width40      Width = "40"
	Width40Above Width = "40+"
	Width40Below Width = "40-"
)

// Wide reports whether it is 40 MHz.
func (w Width) Wide() bool { return w != "" }

func parseWidth(s string) (Width, error) {
	if s == "20" {
		return "", nil
	}
	if !slices.Contains([]Width{Width40, Width40Above, Width40Below}, Width(s)) {
		return "", fmt.Errorf(`%s is not a width; use 20 or 40, or "40+" or "40-" to put the other half above or below the channel`, quote(s))
	}
	return Width(s), nil
}

func (w Interface) checkWidth() error {
	switch {
	case w.Rate.Wide() && !w.Width.Wide():
		return fmt.Errorf("interface %s: rate %v needs a 40 MHz channel; put width = 40 under its [[interface]]", w.Name, w.Rate)
	case w.Width.Wide() && w.Mode != "" && w.Mode != node.Monitor:
		return fmt.Errorf("interface %s: width %s is for monitor mode, not %s; leave out one of the two", w.Name, w.Width, w.Mode)
	}
	return nil
}
