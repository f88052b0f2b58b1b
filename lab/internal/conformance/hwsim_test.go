//go:build hwsim

package conformance

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
)

// The ends change protocol by a reload, so one warm-up serves for all.
func TestHwsimEveryProtocol(t *testing.T) {
	labtest.Hwsim(t, func(t *testing.T, dir string) {
		config := filepath.Join(dir, "soard.toml")
		labtest.Check(t, os.WriteFile(config, nil, 0o600))
		lab := labtest.Start(t, lossyChain, live.Config{Flags: []string{"--rate", "6", "--config", config}})
		labtest.Check(t, lab.Sleep(t.Context(), 12*time.Second))
		for _, name := range node.Protocols() {
			t.Run(name, func(t *testing.T) {
				labtest.Check(t, os.WriteFile(config, fmt.Appendf(nil, "protocol = %q\n", name), 0o600))
				for _, end := range []*live.Node{lab.Source, lab.Destination} {
					labtest.Must(end.Run(t.Context(), "soarctl", "reload"))(t)
				}
				checkTraffic(t, lab)
				if flows := labtest.Must(lab.Source.Run(t.Context(), "soarctl", "--json", "flows"))(t); !strings.Contains(flows, strconv.Quote(name)) {
					t.Errorf("another protocol carried it: %s", flows)
				}
			})
		}
	})
}

func checkTraffic(t *testing.T, lab *live.Lab) {
	pings := labtest.Must(lab.Source.Ping(t.Context(), lab.Destination.IPv4, 100, 50*time.Millisecond))(t)
	t.Logf("%d of %d pings answered, %d twice", len(pings.Replies), pings.Sent, pings.Duplicates)
	if pings.Sent != 100 || len(pings.Replies) < 95 || pings.Duplicates > 0 {
		t.Error("want at least 95 of 100, and none twice")
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	const size = 50_000
	took := labtest.Must(live.Transfer{From: lab.Source, To: lab.Destination, Size: size}.Run(ctx))(t)
	t.Logf("%d bytes by TCP in %.1f s", size, took.Seconds())
}
