package node

import (
	"fmt"
	"slices"
	"strings"
)

// Mode is how a shell uses a radio. With none, it injects as in Monitor.
type Mode string

// The modes. All but Monitor use an ordinary interface, and announce linkstate.Unicast.
const (
	Monitor   Mode = "monitor"
	Adhoc     Mode = "adhoc"
	MeshPoint Mode = "802.11s"
	AsIs      Mode = "as-is"
)

// ParseMode reads the name of a mode.
func ParseMode(text string) (Mode, error) {
	mode := Mode(strings.ToLower(strings.TrimSpace(text)))
	if !slices.Contains([]Mode{Monitor, Adhoc, MeshPoint, AsIs}, mode) {
		return "", fmt.Errorf("%.40q is not a mode; use monitor, adhoc, 802.11s or as-is", text)
	}
	return mode, nil
}
