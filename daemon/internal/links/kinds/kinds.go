// Package kinds lists the kinds of link.
package kinds

import (
	"slices"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/cable"
	"github.com/soarmesh/soarmesh/daemon/internal/links/ordinary"
	"github.com/soarmesh/soarmesh/daemon/internal/links/radio"
	"github.com/soarmesh/soarmesh/daemon/internal/links/wifi"
)

// All holds each kind. No interface matches two in one mode.
var All = []links.Kind{wifi.Kind, ordinary.Adhoc, ordinary.MeshPoint, ordinary.AsIs, radio.Kind, cable.Kind}

// Named returns a kind by its name, or the zero Kind.
func Named(name string) links.Kind {
	if i := slices.IndexFunc(All, func(k links.Kind) bool { return k.Name == name }); i >= 0 {
		return All[i]
	}
	return links.Kind{}
}
