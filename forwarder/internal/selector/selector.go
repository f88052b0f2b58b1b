// Package selector names selectors on the air. Lists made by different ones do not
// fit together, so all of a flow's nodes use the source's.
package selector

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
)

// ID is a selector's number in the wire format.
type ID uint8

var names = [...]string{"mts", "etx", "soar", "exor", "oapf", "lcor", "por", "dpor", "cmpd"}

// Count is one more than the highest ID.
const (
	Default ID = 0
	ETX     ID = 1
	ExOR    ID = 3
	Count      = len(names)
)

// Named returns the ID of a name, or Default.
func Named(name string) ID { return ID(max(0, slices.Index(names[:], name))) }

// FromWire takes a number that this version does not know as Default.
func FromWire(b uint8) ID {
	if int(b) >= Count {
		return Default
	}
	return ID(b)
}

// Selector returns the selector itself.
func (id ID) Selector() candidates.Selector {
	selector, _ := candidates.ByName(names[id])
	return selector
}
