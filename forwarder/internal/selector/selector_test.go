package selector

import (
	"testing"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
)

func TestEverySelectorHasItsOwnNumber(t *testing.T) {
	for _, name := range candidates.Names() {
		if id := FromWire(uint8(Named(name))); names[id] != name || id.Selector() == nil {
			t.Errorf("%s goes on the air as %s", name, names[id])
		}
	}
}
