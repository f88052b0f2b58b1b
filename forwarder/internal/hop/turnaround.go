package hop

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// Turnaround returns how long a neighbour takes to answer, less the airtime of the frame
// and of the answer. For one that is unknown, it is the latest measured on the interface.
func Turnaround(env *forwarder.Env, iface mesh.Iface, id mesh.NodeID) time.Duration {
	return receipt.Of(env, iface).Turnaround(id)
}

// Next returns the node that a view's route lists first. The view must have a route.
func Next(v *forwarder.View) mesh.NodeID { return v.Graph.Node(v.Route().Candidates[0].Node).ID }

// RoundTrip returns the sum of the turnarounds along a view's path. Only the first hop's
// is measured here. Cables advertise theirs, and other radios are taken to be like this node's.
func RoundTrip(env *forwarder.Env, v *forwarder.View) time.Duration {
	own := v.Route()
	total := Turnaround(env, own.Iface, Next(v))
	usual := total
	if own.Rate == mesh.Wired {
		usual = (*receipt.Book)(nil).Turnaround(0)
	}
	// Costs fall along the path, so it ends.
	for at := own.Candidates[0].Node; len(v.Table.Routes[at].Candidates) > 0; {
		r := &v.Table.Routes[at]
		l := linkstate.Link{From: at, To: r.Candidates[0].Node, Iface: r.Iface, Rate: r.Rate}
		total, at = total+usual+v.Graph.Cable(l).RoundTrip, l.To
	}
	return total
}
