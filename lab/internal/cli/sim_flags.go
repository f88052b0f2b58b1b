package cli

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// scenarioFlags are what sim and compare share.
type scenarioFlags struct {
	medium                              mediumFlags
	flows, groups, failures, silences   []string
	traffic, load, mode                 string
	ping, noStatus                      bool
	size, mtu                           int
	duration, warmUp, interval, latency time.Duration
	seed                                uint64
	speed                               float64
}

func (f *scenarioFlags) add(cmd *cobra.Command) {
	f.medium.add(cmd)
	flags := cmd.Flags()
	flags.StringArrayVar(&f.flows, "flow", nil, "a flow `A:B`, or A:B/tcp with traffic of its own; repeat for more (default: the topology's ends)")
	flags.StringArrayVar(&f.groups, "group", nil, "a multicast flow `A:B,C,D` from A to the members; repeat for more")
	flags.StringVar(&f.traffic, "traffic", "udp", "udp, tcp or ping")
	flags.BoolVar(&f.ping, "ping", false, "ping beside the first flow")
	flags.StringVar(&f.load, "load", "", "each flow's offered `KBPS`; saturating; or best, to search for the most goodput")
	flags.IntVar(&f.size, "size", 0, "payload in `bytes` (default 1400, and 56 for ping)")
	flags.DurationVar(&f.interval, "ping-interval", sim.DefaultPingInterval, "time between pings")
	flags.StringVar(&f.mode, "mode", string(node.Monitor), "how soard uses every radio: monitor or adhoc")
	flags.BoolVar(&f.noStatus, "no-status", false, "in adhoc mode, let no driver report signals or MAC ACKs")
	flags.IntVar(&f.mtu, "mtu", sim.DefaultMTU, "the nodes' MTU")
	flags.DurationVar(&f.duration, "duration", sim.DefaultDuration, "simulated time to measure")
	flags.DurationVar(&f.warmUp, "warm-up", sim.DefaultWarmUp, "simulated time before that")
	flags.DurationVar(&f.latency, "latency", sim.DefaultLatency, "mean time for a frame to get from the node to its card")
	flags.Uint64Var(&f.seed, "seed", 1, "seed of all that is random")
	flags.Float64Var(&f.speed, "speed", 0, "move the nodes between random waypoints, at so many `m/s`")
	flags.StringArrayVar(&f.failures, "fail", nil, "kill a node, as `NODE@10s`, or as NODE@10s+5s to restart it 5 s later")
	flags.StringArrayVar(&f.silences, "silence", nil, "put a node out of range, as `NODE@10s` or NODE@10s+5s")
}

// scenario returns all but the flows and the protocols.
func (f *scenarioFlags) scenario(t *topology.Topology) (sc sim.Scenario, err error) {
	sc = sim.Scenario{
		Config: sim.Config{Topology: t, MTU: f.mtu, Latency: f.latency, Seed: f.seed, Mode: node.Mode(strings.ToLower(f.mode)), NoStatus: f.noStatus},
		WarmUp: f.warmUp, Duration: f.duration, Speed: f.speed, BestLoad: strings.EqualFold(f.load, "best"),
	}
	for _, flag := range []struct {
		name  string
		value time.Duration
	}{{"duration", f.duration}, {"warm-up", f.warmUp}, {"ping-interval", f.interval}, {"latency", f.latency}} {
		if flag.value <= 0 || flag.value > sim.MaxDuration {
			return sc, fmt.Errorf("--%s is %v; give a time above 0 and up to 1h", flag.name, flag.value)
		}
	}
	if !(f.speed >= 0 && f.speed <= 1000) {
		return sc, fmt.Errorf("--speed is %v; give 0 to 1000 metres a second", f.speed)
	}
	for i, text := range append(f.failures[:len(f.failures):len(f.failures)], f.silences...) {
		failure, err := parseFailure(t, text, f.duration)
		if err != nil {
			return sc, err
		}
		failure.Silent = i >= len(f.failures)
		sc.Failures = append(sc.Failures, failure)
	}
	sc.Medium, err = f.medium.options(f.seed)
	return sc, err
}

func parseFailure(t *topology.Topology, text string, duration time.Duration) (failure sim.Failure, err error) {
	malformed := fmt.Errorf("%q is not a failure; write NODE@10s, or NODE@10s+5s for one that ends", text)
	at := strings.LastIndex(text, "@")
	if at < 0 {
		return failure, malformed
	}
	start, length, ends := strings.Cut(text[at+1:], "+")
	if failure.At, err = time.ParseDuration(start); err == nil && ends {
		failure.For, err = time.ParseDuration(length)
	}
	if err != nil || failure.At < 0 || ends && (failure.For <= 0 || failure.For > sim.MaxDuration) {
		return failure, malformed
	}
	if failure.At >= duration {
		return failure, fmt.Errorf("%q comes after the run's end; give a time below --duration, which is %v", text, duration)
	}
	failure.Node, err = t.Find(text[:at])
	return failure, err
}

// namedFlows returns the flows of --flow and --group, or else the one between the ends.
func (f *scenarioFlags) namedFlows(t *topology.Topology) (flows []sim.Flow, err error) {
	for _, text := range f.flows {
		var flow sim.Flow
		for _, traffic := range []sim.Traffic{sim.TrafficUDP, sim.TrafficTCP, sim.TrafficPing} {
			if ends, ok := strings.CutSuffix(text, "/"+string(traffic)); ok && flow.Traffic == "" {
				text, flow.Traffic = ends, traffic
			}
		}
		pair, err := t.ParsePair(text)
		if err != nil {
			return nil, fmt.Errorf("--flow: %w", err)
		}
		flow.From, flow.To = pair.From, pair.To
		flows = append(flows, flow)
	}
	for _, text := range f.groups {
		source, members, err := t.ParseGroup(text)
		if err != nil {
			return nil, fmt.Errorf("--group: %w", err)
		}
		flows = append(flows, sim.Flow{From: source, Members: members})
	}
	if len(flows) == 0 {
		flows = []sim.Flow{{From: t.Ends.From, To: t.Ends.To}}
	}
	return flows, nil
}

// withTraffic gives flows that have only their ends what the flags say they carry.
func (f *scenarioFlags) withTraffic(flows []sim.Flow) ([]sim.Flow, error) {
	var load float64
	if word := strings.ToLower(f.load); word != "" && word != "best" && word != "saturating" {
		var err error
		if load, err = strconv.ParseFloat(word, 64); err != nil || !(load > 0) || math.IsInf(load, 0) {
			return nil, fmt.Errorf("--load is %q; give a rate above 0 in kb/s, such as 500, or saturating, or best", f.load)
		}
	}
	if f.ping {
		if len(flows[0].Members) > 0 {
			return nil, errors.New("--ping needs a flow with two ends; add --flow A:B")
		}
		flows = append(flows, sim.Flow{From: flows[0].From, To: flows[0].To, Traffic: sim.TrafficPing})
	}
	common := sim.Traffic(strings.ToLower(f.traffic))
	for i := range flows {
		flow := &flows[i]
		if flow.Traffic == "" {
			flow.Traffic = common
		}
		if flow.Traffic != sim.TrafficPing {
			flow.Load, flow.Size = load, f.size
		} else if flow.Interval = f.interval; common == sim.TrafficPing {
			flow.Size = f.size
		}
	}
	return flows, nil
}

// checkPaths refuses a flow that could never arrive. Moving nodes may yet meet.
func checkPaths(sc sim.Scenario, rates []mesh.Rate) error {
	if sc.Speed > 0 {
		return nil
	}
	for _, flow := range sc.Flows {
		ends := flow.Members
		if len(ends) == 0 {
			ends = []sim.Index{flow.To}
		}
		for _, end := range ends {
			// Link state and ACKs need a way back.
			for _, pair := range []topology.Pair{{From: flow.From, To: end}, {From: end, To: flow.From}} {
				if err := sc.Topology.CheckPath(pair, rates...); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
