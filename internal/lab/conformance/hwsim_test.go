//go:build hwsim

package conformance

import (
	"context"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/lab/labtest"
	"github.com/soarmesh/soarmesh/internal/lab/live"
	"github.com/soarmesh/soarmesh/internal/node"
)

func TestHwsimEveryProtocol(t *testing.T) {
	labtest.Hwsim(t, func(t *testing.T, _ string) {
		for _, name := range node.Protocols() {
			t.Run(name, func(t *testing.T) {
				lab := labtest.Start(t, lossyChain, live.Config{Flags: []string{"--rate", "6", "--protocol", name}})
				labtest.Check(t, lab.Sleep(t.Context(), 12*time.Second))
				pings := labtest.Must(lab.Source.Ping(t.Context(), lab.Destination.IPv4, 100, 100*time.Millisecond))(t)
				if pings.Sent != 100 || len(pings.Replies) < 95 || pings.Duplicates > 0 {
					t.Error("want at least 95 of 100 pings answered, and none twice")
				}
				ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
				defer cancel()
				const size = 100_000
				took := labtest.Must(live.Transfer{From: lab.Source, To: lab.Destination, Size: size}.Run(ctx))(t)
				t.Logf("%d of %d pings answered, %d twice; %d bytes by TCP in %.1f s", len(pings.Replies), pings.Sent, pings.Duplicates, size, took.Seconds())
			})
		}
	})
}
