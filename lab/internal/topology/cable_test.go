package topology

import (
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

func TestACableMayHaveABottleneck(t *testing.T) {
	// Columns of other names are the user's own.
	top := parse(t, "from,to,delivery,channel,delay,cable_mbps,cable_delay_ms,cable_queue_ms\n"+
		"a,b,1,cable,7,2,10\nb,a,1,cable,7,0.5,,0\nb,c,1,cable,7\n")
	for i, want := range []Bottleneck{{2 * mesh.Mbps, 10 * time.Millisecond, DefaultQueue}, {Capacity: 500 * mesh.Kbps}, {}} {
		if got := top.Links[i].Bottleneck; got != want {
			t.Errorf("link %d has %+v, want %+v", i, got, want)
		}
	}
	for rows, want := range map[string]string{
		"a,b,1,6,2":                    "line 2: cable_mbps is given for a radio link",
		"a,b,1,cable,fast":             `line 2: cable_mbps is "fast"; give a number from 0.016 to 100`,
		"a,b,1,cable,2\na,b,1,cable,3": "line 3: the cable from a to b has another capacity",
	} {
		if _, err := Parse("f.csv", "from,to,delivery,channel,cable_mbps\n"+rows); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", rows, err, want)
		}
	}
	if _, err := Load("chain:capacity=2"); err == nil || !strings.Contains(err.Error(), "cable=1") {
		t.Errorf("a capacity with no cable gives %v", err)
	}
}
