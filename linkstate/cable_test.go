package linkstate

import (
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

func FuzzCableField(f *testing.F) {
	modem := Cable{Iface: 1, To: 2, Capacity: 2 * mesh.Mbps, RoundTrip: 40 * time.Millisecond}
	var n Node
	if n.learn(modem.field()); !slices.Equal(n.Cables, []Cable{modem}) {
		f.Fatalf("%+v was read as %+v", modem, n.Cables)
	}
	f.Add(modem.field().subject(), modem.field().value())
	f.Fuzz(func(t *testing.T, subject, value []byte) {
		var n Node
		n.learn(newField(kindCable, subject[:min(len(subject), 200)], value[:min(len(value), 200)]))
		// No advertisement may make a cable cheaper than an ideal one, or free.
		if len(n.Cables) > 0 && !(n.Cables[0].Markup() >= 1 && n.Cables[0].Markup() < 1e6) {
			t.Errorf("%+v has a markup of %v", n.Cables[0], n.Cables[0].Markup())
		}
	})
}
