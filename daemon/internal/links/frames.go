package links

import (
	"github.com/soarmesh/soarmesh/daemon/internal/drivers"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/wire"
)

// lengthen raises a radio's MTU for frames longer than the host's packets need. It returns
// their limit, or zero if there will be none: the mesh works without them.
func (d *Device) lengthen(v *View) int {
	limit := d.want.FrameLimit
	if limit == 0 && drivers.Named(d.kernel.Driver(v.Name)).LongFrames {
		limit = wire.MaxFrame
	}
	if d.Kind.Ordinary {
		limit = min(limit, node.MaxOrdinaryFrame)
	}
	if d.Kind.Wired || limit <= d.want.MaxFrame {
		return 0
	}
	if mtu := d.LeastMTU + limit - d.want.MaxFrame; v.MTU < mtu {
		if d.asIs() || d.kernel.SetMTU(v.Index, mtu) != nil {
			return 0
		}
		v.MTU = mtu
	}
	return limit
}
