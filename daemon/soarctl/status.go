package soarctl

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/soarmesh/soarmesh/internal/control"
)

func printStatus(w io.Writer, s *control.Status) {
	sealing := "open"
	if s.Keys > 0 {
		sealing = fmt.Sprintf("sealed, keys: %d", s.Keys)
	}
	c := s.Counters
	t := newTable(w)
	t.row("Node", fmt.Sprintf("%s (%v)", s.Name, s.ID))
	t.row("Mesh", fmt.Sprintf("%s, %s", s.Mesh, sealing))
	t.row("Version", fmt.Sprintf("%s, up %v", s.Version, time.Duration(s.UptimeSeconds)*time.Second))
	t.row("Protocol", fmt.Sprintf("%s, selector %s, multicast %s", s.Protocol, s.Selector, s.Multicast))
	t.row("Addresses", fmt.Sprintf("%s, MTU %d", control.Join(s.Addresses, " "), s.MTU))
	if len(s.Prefixes) > 0 {
		t.row("Prefixes", control.Join(s.Prefixes, " "))
	}
	if len(s.Groups) > 0 {
		t.row("Groups", control.Join(s.Groups, " "))
	}
	t.row("Nodes", fmt.Sprintf("%d known, %d heard directly", s.Nodes, s.Neighbors))
	t.row("Packets", fmt.Sprintf("%d from the host, %d to it, %d relayed%s", c.PacketsSent, c.PacketsDelivered, c.PacketsRelayed, drops(c.DroppedPackets)))
	t.row("Frames", fmt.Sprintf("%d sent, %d received%s", c.FramesSent, c.FramesReceived, drops(c.DroppedFrames)))
	t.end()

	fmt.Fprintln(w)
	t = newTable(w, "INTERFACE", "KIND", "STATE", "CHANNEL", "RATE", "FRAME LIMIT", "PACING", "SENT", "RECEIVED", "SEND ERRORS")
	for _, i := range s.Interfaces {
		state, rate := "down", "auto"
		if i.Up {
			state = "up"
		}
		if len(i.Rates) == 1 {
			rate = i.Rates[0].String()
		}
		if i.STBC {
			rate += ", STBC"
		}
		if i.LDPC {
			rate += ", LDPC"
		}
		t.row(i.Name, i.Kind, state, unlessZero("%d", i.Channel)+unlessZero(" (%d MHz)", i.Width), rate, unlessZero("%d", i.FrameLimit), string(i.Pacing), fmt.Sprint(i.Sent), fmt.Sprint(i.Received), fmt.Sprint(i.SendErrors))
	}
	t.end()

	fmt.Fprintln(w)
	printAirtime(w, s.Airtime)
	if len(s.Problems) > 0 {
		fmt.Fprintln(w)
		printFindings(w, s.Problems)
	}
}

func drops(byCause map[string]uint64) string {
	var causes []string
	for _, cause := range slices.Sorted(maps.Keys(byCause)) {
		if n := byCause[cause]; n > 0 {
			causes = append(causes, fmt.Sprintf("%s %d", strings.ReplaceAll(cause, "_", " "), n))
		}
	}
	return unlessZero("; dropped: %s", strings.Join(causes, ", "))
}

func printAirtime(w io.Writer, a control.Airtime) {
	t := newTable(w, "AIRTIME", "  SHARE")
	defer t.end()
	row := func(use string, share float64) { t.row(use, fmt.Sprintf("%6.2f%%", 100*share)) }
	row("data", a.Data)
	row("retransmissions", a.Retransmissions)
	row("ACKs", a.Acks)
	row("probes", a.Probes)
	row("link state", a.LinkState)
	row("headers", a.Headers)
	row("duplicates heard", a.Duplicates)
	row("other frames heard", a.Others)
	row("idle", a.Idle)
}
