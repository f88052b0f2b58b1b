//go:build hwsim

package acceptance

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/wire"
)

// checkWideChannelAndLongFrames runs two nodes of 40 MHz and then one of 20 in a line.
func checkWideChannelAndLongFrames(t *testing.T) {
	lab := labtest.Start(t, "chain:hops=2,skip=0", live.Config{Bare: true})
	first, relay, ctx := lab.Source, lab.Nodes[1], t.Context()
	before := snapshot(t, first)
	for _, n := range lab.Nodes[:2] {
		labtest.Must(n.Shell(ctx, `printf '[[interface]]\nname = "wlan0"\nwidth = 40\n' > /run/wide.toml`))(t)
	}
	// Channels 12 and 13 are for listening only in the world domain.
	labtest.Must(first.Shell(ctx, `sed 's/40/"40+"/' /run/wide.toml > /run/above.toml`))(t)
	_, err := first.Run(ctx, "soard", "--open", "--config", "/run/above.toml", "--channel", "9")
	if err == nil || !strings.Contains(err.Error(), "its other half, channel 13, is for listening only") {
		t.Errorf("a forbidden width gave %v", err)
	}
	labtest.Check(t, first.StartDaemon("--config", "/run/wide.toml"))
	labtest.Check(t, relay.StartDaemon("--config", "/run/wide.toml"))
	labtest.Check(t, lab.Destination.StartDaemon())
	labtest.Check(t, contains(labtest.Must(first.Run(ctx, "iw", "dev", "wlan0", "info"))(t), "width: 40 MHz, center1: 2422 MHz"))
	labtest.Check(t, first.Reach(ctx, lab.Destination.IPv4, 10*time.Second))
	time.Sleep(3 * time.Second) // For the rates to be measured: at the slowest, no frame is lengthened.

	capture := labtest.Must(first.Start("soarctl", "capture", "--duration", "1s", "-w", "/run/first.pcap"))(t)
	labtest.Must(live.Transfer{From: first, To: lab.Destination, Address: lab.Destination.IPv4, Size: 400 << 10}.Run(ctx))(t)
	labtest.Check(t, capture.Wait())
	frames := labtest.Must(pcapgo.NewReader(bytes.NewBufferString(labtest.Must(first.Run(ctx, "cat", "/run/first.pcap"))(t))))(t)
	sentWide, longestHeard := 0, 0
	for packet, _, err := frames.ReadPacketData(); err == nil; packet, _, err = frames.ReadPacketData() {
		// What it sends has the field that marks an echo.
		if p := labtest.Must(radiotap.Parse(packet))(t); !p.Echo {
			longestHeard = max(longestHeard, len(p.Frame))
		} else if p.Rate.Wide() {
			sentWide++
		}
	}
	var status control.Status
	labtest.Check(t, json.Unmarshal([]byte(labtest.Must(first.Run(ctx, "soarctl", "--json", "status"))(t)), &status))
	radio := status.Interfaces[0]
	t.Logf("%d frames sent at 40 MHz, and the longest heard had %d bytes; %+v", sentWide, longestHeard, radio)
	// The kernel drops a frame that is too wide or too long, and then gives no echo. hwsim has no STBC or LDPC.
	if sentWide == 0 || longestHeard < wire.MaxFrame-100 || radio.FrameLimit != wire.MaxFrame || radio.Width != 40 ||
		radio.SendErrors+radio.EchoTimeouts > 0 || radio.STBC || radio.LDPC {
		t.Error("want wide and long frames, none of them refused, and no coding")
	}
	labtest.Check(t, first.Daemon().Stop())
	checkUnchanged(t, first, before)
}
