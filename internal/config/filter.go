package config

import (
	"net/netip"
	"slices"
)

// Pattern matches a prefix and all those inside it. The zero Pattern, written
// "default", matches just the two default routes.
type Pattern netip.Prefix

func (p Pattern) matches(q netip.Prefix) bool {
	if outer := netip.Prefix(p); outer.IsValid() {
		return outer.Bits() <= q.Bits() && outer.Contains(q.Addr())
	}
	return q.Bits() == 0
}

// Filter chooses among what other nodes announce.
type Filter struct {
	// Accept holds only if Limited is set, so that an empty list accepts nothing.
	Limited      bool
	Accept, Deny []Pattern
}

// Accepts reports whether an announcement passes.
func (f Filter) Accepts(q netip.Prefix) bool {
	matches := func(p Pattern) bool { return p.matches(q) }
	return (!f.Limited || slices.ContainsFunc(f.Accept, matches)) && !slices.ContainsFunc(f.Deny, matches)
}
