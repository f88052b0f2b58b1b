package cli

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

// briefly runs a command that must succeed, with a short warm-up and duration.
func briefly(t *testing.T, line string) string {
	t.Helper()
	stdout, stderr, status := soarlab(t, strings.Fields(line+" --warm-up 10s --duration 1s")...)
	if status != 0 {
		t.Fatalf("%s: %s", line, stderr)
	}
	return stdout
}

func TestSimPrintsThePromisedJSON(t *testing.T) {
	var fields map[string]json.RawMessage
	out := briefly(t, "sim --topology chain:hops=2,skip=0 --flow src:dst --flow n2:n1 --load 112 --json")
	if err := json.Unmarshal([]byte(out), &fields); err != nil {
		t.Fatal(err)
	}
	for key, want := range map[string][2]float64{
		"goodput_kbps": {200, 250}, "delivery_ratio": {1, 1}, "transmissions_per_packet": {1.4, 2},
		"delay_ms": {3, 20}, "fairness": {0.98, 1}, "control_airtime": {1e-4, 0.03},
	} {
		var got float64
		if err := json.Unmarshal(fields[key], &got); err != nil || got < want[0] || got > want[1] {
			t.Errorf("%s is %s, want %v to %v", key, fields[key], want[0], want[1])
		}
	}
}

func TestSimMixesTraffic(t *testing.T) {
	out := strings.Join(strings.Fields(briefly(t, "sim --topology chain --flow n0:n4/tcp --flow n1:n2 --load 50 --ping --nodes")), " ")
	for _, want := range []string{"n0:n4 tcp 50", "n1:n2 udp 50", "n0:n4 ping", "fairness", "collisions", "control airtime n0"} {
		if !strings.Contains(out, want) || strings.Contains(out, "FAULT") {
			t.Errorf("no %q in %s", want, out)
		}
	}
}

func TestSimAndCompareRefuseBadInput(t *testing.T) {
	for line, want := range map[string]string{
		"sim":                                          "no --topology",
		"sim --topology chain --flow n0:n9":            `unknown node "n9"`,
		"sim --topology chain --flow n0":               "write A:B",
		"sim --topology chain --flow n1:n1":            "two different nodes",
		"sim --topology chain --group n0:n1,n1":        "twice",
		"sim --topology diamond:delivery=0":            "no path from src to dst",
		"sim --topology chain --protocol olsr":         "etx-unicast",
		"sim --topology chain --selector best":         "mts",
		"sim --topology chain --traffic sctp":          "udp, tcp or ping",
		"sim --topology chain --load -1":               "above 0",
		"sim --topology chain --load 1e9":              "packets a second",
		"sim --topology chain --rate 7":                "not an 802.11 rate",
		"sim --topology random:rates=signal --rate 11": "use one of 6, mcs0",
		"sim --topology chain --duration 0s":           "above 0",
		"sim --topology chain --size 1500":             "from 4 to 1472",
		"sim --topology chain --mtu 9000":              "1280 to 2000",
		"sim --topology chain --fail n1":               "NODE@10s",
		"sim --topology chain --fail n1@1h":            "after the run's end",
		"sim --topology chain --speed 1":               "cannot move",
		"compare --topology chain --flows 2":           "add --pairs",
		"compare --topology chain --baseline more":     "not a contender",
		"compare --topology chain --seeds 999999":      "100000 runs",
		"reproduce soa":                                "unknown experiment",
	} {
		if _, stderr, status := soarlab(t, strings.Fields(line)...); status != 1 || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, %q; want %q", line, status, stderr, want)
		}
	}
}

func TestCompareWritesTheSameFilesOnAnyNumberOfCores(t *testing.T) {
	var runs []string
	for _, jobs := range []string{"1", "3"} {
		folder := t.TempDir()
		out := briefly(t, "compare --topology chain --pairs 2 --min-hops 2 --load saturating --jobs "+jobs+" --out "+folder)
		data, err := os.ReadFile(filepath.Join(folder, "runs.csv"))
		plots, _ := filepath.Glob(filepath.Join(folder, "*.png"))
		if err != nil || strings.Count(string(data), "\n") != 5 || len(plots) != 3 || !strings.Contains(out, "ratio to etx-unicast") {
			t.Fatalf("%v, plots %v, runs %s, output %s", err, plots, data, out)
		}
		runs = append(runs, string(data))
	}
	if runs[0] != runs[1] {
		t.Errorf("%s\ndiffers from\n%s", runs[0], runs[1])
	}
}

func FuzzScenarioFlags(f *testing.F) {
	f.Add("src:dst/tcp", "src:n1,dst", "n1@10s+5s", "500", "5.5")
	f.Add("n1:n2", "", "n1@0s", "best", "auto")
	f.Fuzz(func(t *testing.T, flow, group, failure, load, rate string) {
		flags := simFlags{topology: topologyFlags{"chain:hops=2"}, rate: rate, scenarioFlags: scenarioFlags{
			flows: strings.Fields(flow), groups: strings.Fields(group), failures: strings.Fields(failure), load: load, traffic: "udp",
			mtu: sim.DefaultMTU, duration: sim.DefaultDuration, warmUp: sim.DefaultWarmUp, interval: sim.DefaultPingInterval, latency: sim.DefaultLatency,
		}}
		sc, err := flags.parse()
		if err != nil {
			return
		}
		for _, f := range sc.Flows {
			if !(f.Load >= 0) || len(f.Members) == 0 && f.From == f.To || slices.Contains(f.Members, f.From) {
				t.Errorf("accepted %+v", f)
			}
		}
		for _, f := range sc.Failures {
			if f.At < 0 || f.At >= sc.Duration || f.For < 0 || int(f.Node) >= len(sc.Topology.Nodes) {
				t.Errorf("accepted %+v", f)
			}
		}
	})
}
