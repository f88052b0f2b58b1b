//go:build hwsim

package acceptance

import (
	"context"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
)

// A radio that is down keeps the queueing discipline and power that it last had.
var residue = regexp.MustCompile(`qdisc \S+|txpower .*`)

// snapshot is all that soard may change on a node.
func snapshot(t *testing.T, n *live.Node) string {
	// The kernel can take a second to show a link's operational state.
	time.Sleep(1500 * time.Millisecond)
	var state strings.Builder
	for _, command := range []string{"iw dev", "ip address", "ip route show table all"} {
		state.WriteString(labtest.Must(n.Run(t.Context(), strings.Fields(command)...))(t))
	}
	return residue.ReplaceAllString(state.String(), "")
}

func checkUnchanged(t *testing.T, n *live.Node, before string) {
	t.Helper()
	if after := snapshot(t, n); after != before {
		t.Errorf("the node was\n%s\nand is now\n%s", before, after)
	}
}

func TestHwsimRadio(t *testing.T) {
	labtest.Hwsim(t, func(t *testing.T, _ string) {
		pair := func(t *testing.T) *live.Lab {
			return labtest.Start(t, "chain:hops=1", live.Config{Bare: true})
		}
		for name, setup := range map[string]string{
			"down": "true",
			"up":   "ip link set wlan0 mtu 1400 up; ip address add 192.0.2.1/24 dev wlan0",
			"ibss": "iw dev wlan0 set type ibss",
		} {
			t.Run("restored to "+name, func(t *testing.T) { checkRestoration(t, pair(t), setup) })
		}
		t.Run("refusals", func(t *testing.T) { checkRefusals(t, pair(t).Source) })
		t.Run("wide", checkWideChannelAndLongFrames)
	}, "setpriv")
}

func checkRestoration(t *testing.T, lab *live.Lab, setup string) {
	n := lab.Source
	labtest.Must(n.Shell(t.Context(), setup))(t)
	before := snapshot(t, n)
	for _, node := range lab.Nodes {
		labtest.Check(t, node.StartDaemon("--channel", "6", "--rate", "6"))
	}
	info := labtest.Must(n.Run(t.Context(), "iw", "dev", "wlan0", "info"))(t)
	if !strings.Contains(info, "type monitor") || !strings.Contains(info, "channel 6 ") {
		t.Errorf("want monitor mode on channel 6, got\n%s", info)
	}
	labtest.Check(t, n.Reach(t.Context(), lab.Destination.IPv4, 10*time.Second))
	labtest.Check(t, n.Daemon().Stop())
	checkUnchanged(t, n, before)
}

func checkRefusals(t *testing.T, n *live.Node) {
	labtest.Must(n.Shell(t.Context(), "ip link set wlan0 up; echo secret > /run/bad-key; chmod 600 /run/bad-key"))(t)
	before := snapshot(t, n)
	const good = "soard --interface wlan0 --open "
	for _, c := range []struct{ command, cause string }{
		{good + "--channel 36", "36"}, // The world domain lets nothing be sent there.
		{good + "--channel 14", "14"},
		{good + "--channel 199", "199"},
		{good + "--channel 1 --rate 7", "rate"},
		{good + "--channel 1 --rate mcs31", "mcs31"},
		{good + "--channel 1 --mtu 100", "1280"},
		{good + "--channel 1 --protocol ospf", "ospf"},
		{good + "--channel 1 --address 10.0.0.300/24", "10.0.0.300"},
		{good + "--channel 1 --interface wlan7", "wlan7"},
		{good + "--channel 1 --socket /proc/none/sock", "/proc/none"},
		{good + "--channel 1 --chanel 1", "chanel"},
		{"soard --interface wlan0 --channel 1", "--open"},
		{"soard --interface wlan0 --channel 1 --key-file /run/bad-key", "bad-key"},
		{"setpriv --bounding-set -net_admin " + good + "--channel 1", "CAP_NET_ADMIN"},
		{"setpriv --bounding-set -net_raw " + good + "--channel 1", "CAP_NET_RAW"},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		p := labtest.Must(n.Start(strings.Fields(c.command)...))(t)
		select {
		case <-p.Done():
		case <-ctx.Done():
		}
		cancel()
		if p.Stop() == nil || !strings.Contains(p.Output(), c.cause) {
			t.Errorf("%s: want a refusal that names %s, got %q", c.command, c.cause, p.Output())
		}
		t.Log(strings.TrimSpace(p.Output()))
		checkUnchanged(t, n, before)
	}
}
