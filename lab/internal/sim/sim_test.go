package sim

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"hash/crc32"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

func load(t testing.TB, spec string) *topology.Topology {
	t.Helper()
	top, err := topology.Load(spec)
	if err != nil {
		t.Fatal(err)
	}
	return top
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// settled returns a mesh whose link state has had time to converge.
func settled(t *testing.T, spec, protocol string) *Sim {
	t.Helper()
	s, err := New(Config{Topology: load(t, spec), Protocol: protocol})
	must(t, err)
	t.Cleanup(s.Close)
	if s.Run(20 * time.Second); !s.Converged() {
		t.Fatal("the mesh has not converged")
	}
	s.Measure()
	return s
}

func start(t *testing.T, s *Sim, flow Flow) *Running {
	t.Helper()
	f, err := s.AddFlow(flow)
	must(t, err)
	return f
}

func within(t *testing.T, what string, got, low, high float64) {
	t.Helper()
	if !(got >= low && got <= high) {
		t.Errorf("%s is %v, want %v to %v", what, got, low, high)
	}
}

func TestOneSeedGivesOneResult(t *testing.T) {
	run := func(seed uint64) string {
		var pcap bytes.Buffer
		result, err := Run(t.Context(), Scenario{
			Config: Config{Topology: load(t, "random"), Seed: seed}, WarmUp: 10 * time.Second, Duration: 2 * time.Second,
			Flows: []Flow{{To: 7, Traffic: TrafficTCP}, {From: 7, To: 1, Load: 100}, {To: 7, Traffic: TrafficPing}},
			Speed: 10, Failures: []Failure{{Node: 3, At: time.Second, For: time.Second / 2}}, Pcap: &pcap,
		})
		must(t, err)
		text, err := json.Marshal(result)
		must(t, err)
		return string(text) + pcap.String()
	}
	if first := run(1); first != run(1) || first == run(2) {
		t.Error("the result is not a function of the seed")
	}
}

func TestFiguresOfACleanPath(t *testing.T) {
	s := settled(t, "chain:hops=2,skip=0", "etx-unicast")
	start(t, s, Flow{To: 2, Load: 560})
	s.Run(10 * time.Second)
	r := s.Finish()
	within(t, "goodput", r.GoodputKbps, 558, 561)
	within(t, "delivery", float64(r.DeliveryRatio), 1, 1)
	within(t, "transmissions", float64(r.TransmissionsPerPacket), 2, 2.03)
	within(t, "delay", float64(r.DelayP50Ms), 4.1, 4.6)
	within(t, "gap", r.LongestGapMs, 20, 30)
	// Fifty packets a second cross two hops.
	within(t, "data", r.Airtime.Data, 0.188, 0.192)
	within(t, "MAC ACKs", r.Airtime.Acks, 0.0059, 0.0061)
	within(t, "control", r.ControlAirtime, r.Airtime.Probes, 1.1*(r.Airtime.Probes+r.Airtime.LinkState))
	total := 0.0
	for _, share := range r.Airtime.Shares() {
		total += share.Share
	}
	within(t, "the account's sum", total, 1-1e-9, 1+1e-9)
}

func TestLostMACAcksShowAsDuplicates(t *testing.T) {
	s := settled(t, "chain:hops=1", "etx-unicast")
	must(t, s.SetLinks(topology.Link{From: 1, To: 0, Delivery: 0.5}))
	start(t, s, Flow{To: 1, Load: 1000})
	s.Run(10 * time.Second)
	r := s.Finish()
	within(t, "duplicates over data", r.Airtime.Duplicates/r.Airtime.Data, 0.85, 1.1)
	must(t, r.Faults.Err())
}

func TestTCPDeliversItsStream(t *testing.T) {
	const size = 2 * patternSize
	s := settled(t, "chain", "soar")
	f := start(t, s, Flow{To: 4, Traffic: TrafficTCP, Bytes: size})
	if !s.RunUntil(10*time.Second, f.Done) {
		t.Fatal("the transfer did not finish")
	}
	if got, want := *f.Result().Stream, (Stream{size, crc32.Checksum(pattern(), castagnoli), true}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestTCPFillsACleanLink(t *testing.T) {
	s := settled(t, "chain:hops=1", "etx-unicast")
	start(t, s, Flow{To: 1, Traffic: TrafficTCP})
	s.Run(5 * time.Second)
	r := s.Finish()
	within(t, "goodput", r.GoodputKbps, 4000, 4700)
	within(t, "bytes a segment, which needless repeats would lower", r.GoodputKbps*125*r.Seconds/float64(r.Sent), 1330, 1420)
	within(t, "ACKs a segment", float64(r.Nodes[1].DataTransmissions)/float64(r.Nodes[0].DataTransmissions), 0.5, 0.7)
}

func TestAnAckNeverShrinksTheWindow(t *testing.T) {
	s := settled(t, "chain:hops=1", "etx-unicast")
	f := start(t, s, Flow{To: 1, Traffic: TrafficTCP})
	s.Run(time.Second)
	cubic := f.tcp.cubic
	if cubic == nil {
		t.Fatal(s.err)
	}
	// Two timeouts in a row leave the curve below one segment.
	cubic.HandleRTOExpired()
	cubic.HandleRTOExpired()
	for _, acked := range []int{1, 30, 1} {
		before := cubic.sender.SndCwnd
		cubic.Update(acked, 100*time.Millisecond)
		within(t, "window", float64(cubic.sender.SndCwnd), float64(before), float64(before+acked))
	}
	within(t, "timeout beyond the round trip", (cubic.sender.RTO - cubic.rtt.SRTT).Seconds(), 0.2, 0.5)
}

func TestCheckerFindsEachFault(t *testing.T) {
	s := settled(t, "chain:hops=2,skip=0", "srcr")
	var packets [][]byte
	s.OnDelivery(func(_ Index, packet []byte) { packets = append(packets, packet) })
	f := start(t, s, Flow{To: 2, Packets: 2, Load: 100})
	if s.Run(time.Second); len(packets) != 2 || s.Faults() != (Faults{}) {
		t.Fatalf("%d packets, %+v", len(packets), s.Faults())
	}
	s.machines[2].Deliver(packets[1])
	s.machines[1].Deliver(packets[1])
	f.forward.receivers[0].got[0] = false
	s.machines[2].Deliver(packets[0])
	packets[0][100] ^= 1
	s.machines[2].Deliver(packets[0])
	if got := s.Faults(); got != (Faults{Duplicates: 1, Misdelivered: 1, Reordered: 1, Altered: 1}) || got.Err() == nil {
		t.Errorf("found %+v", got)
	}
}

func TestEachDisturbanceCutsAPathUntilItEnds(t *testing.T) {
	corrupt := false
	for name, disturb := range map[string]func(s *Sim, on bool) error{
		"death": func(s *Sim, on bool) error {
			if s.Kill(1); on {
				return nil
			}
			return s.Restart(1)
		},
		"silence":   func(s *Sim, on bool) error { s.Silence(1, on); return nil },
		"interface": func(s *Sim, on bool) error { s.SetInterfaceUp(1, 0, !on); return nil },
		"partition": func(s *Sim, on bool) error {
			if on {
				return s.Partition(2)
			}
			return s.Heal()
		},
		"corruption": func(s *Sim, on bool) error {
			if corrupt = on; on {
				s.Filter(func(_ *Frame, to Index, bytes []byte) []byte {
					if corrupt && to == 2 {
						bytes[len(bytes)-1] ^= 1
					}
					return bytes
				})
			}
			return nil
		},
	} {
		s := settled(t, "chain:hops=2,skip=0", "srcr")
		s.SetSkew(0, 200)
		f := start(t, s, Flow{To: 2, Traffic: TrafficPing})
		must(t, disturb(s, true))
		s.Run(time.Second)
		within(t, name+": replies during it", float64(f.Result().Delivered), 0, 0)
		within(t, name+": gap", f.Result().LongestGapMs, 1000, 1000)
		must(t, disturb(s, false))
		s.Run(20 * time.Second)
		s.Measure()
		s.Run(time.Second)
		r := s.Finish()
		within(t, name+": delivery after it", float64(r.DeliveryRatio), 1, 1)
		must(t, r.Faults.Err())
	}
}

func TestSkewedClockReachesItsDeadlines(t *testing.T) {
	for _, skew := range []float64{-0.1, -1e-5, 0, 3e-4} {
		c := clock{base: 12345, since: 999, skew: skew}
		for reading := mesh.Time(20000); reading < mesh.Time(time.Hour); reading = reading*3 + 1 {
			within(t, "lateness", float64(c.read(c.reaches(reading))-reading), 0, 4)
		}
	}
}

func TestWanderingKeepsItsSpeed(t *testing.T) {
	s := settled(t, "random", "soar")
	before := s.Topology()
	must(t, s.Wander(8, 0))
	s.Run(time.Second)
	after := s.Topology()
	within(t, "metres", before.Nodes[0].Position.Distance(*after.Nodes[0].Position), 7.9, 8.1)
	if before.Delivery(0, 7, 1, mesh.Rate6) >= after.Delivery(0, 7, 1, mesh.Rate6) {
		t.Error("the ends left their corners, and their link is no better")
	}
}

func TestNothingDeliveredIsNullInJSON(t *testing.T) {
	r, err := Run(t.Context(), Scenario{Config: Config{Topology: load(t, "diamond:delivery=0")}, Flows: []Flow{{To: 6}}, WarmUp: time.Second, Duration: time.Second})
	must(t, err)
	text, err := json.Marshal(r)
	if must(t, err); !math.IsNaN(float64(r.DelayMs)) || !strings.Contains(string(text), `"delay_ms":null`) {
		t.Errorf("got %s", text)
	}
}

func TestRunStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, Scenario{Config: Config{Topology: load(t, "grid")}, Duration: MaxDuration}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestTsharkReadsTheCapture(t *testing.T) {
	if _, err := exec.LookPath("tshark"); err != nil {
		t.Skip("tshark is not installed")
	}
	var pcap bytes.Buffer
	s, err := New(Config{Topology: load(t, "chain:hops=2,delivery=0.7,channels=2"), Protocol: "etx-unicast", Rates: []mesh.Rate{mesh.Rate6, mesh.MCS(3)}})
	must(t, err)
	capture, frames, retries := s.Capture(&pcap), 0, 0
	s.Tap(func(f *Frame) { frames, retries = frames+1, retries+min(1, f.Try-1) })
	start(t, s, Flow{To: 2, Traffic: TrafficPing})
	s.Run(10 * time.Second)
	must(t, capture.Flush())
	path := filepath.Join(t.TempDir(), "sim.pcap")
	must(t, os.WriteFile(path, pcap.Bytes(), 0o600))
	out, err := exec.CommandContext(t.Context(), "tshark", "-n", "-r", path, "-Y", "!_ws.malformed && llc.type == 0x88b5",
		"-T", "fields", "-e", "wlan.fc.retry", "-e", "wlan_radio.channel").Output()
	must(t, err)
	text := strings.NewReplacer("True", "1", "False", "0").Replace(string(out))
	if strings.Count(text, "\t1\n")+strings.Count(text, "\t6\n") != frames || strings.Count(text, "1\t") != retries || retries == 0 {
		t.Errorf("of %d frames with %d retries, tshark read:\n%s", frames, retries, text)
	}
}

// BenchmarkRoofnet reports simulated time over the time taken, for a saturated
// flow across the mesh. The warm-up counts as time taken only.
func BenchmarkRoofnet(b *testing.B) {
	const path = "../../../../shared/data/roofnet.csv"
	if _, err := os.Stat(path); err != nil {
		b.Skip("the public data is not beside the repository")
	}
	top := load(b, path)
	for _, protocol := range []string{"soar", "etx-unicast"} {
		for _, traffic := range []Traffic{TrafficUDP, TrafficTCP} {
			b.Run(protocol+"/"+string(traffic), func(b *testing.B) {
				for b.Loop() {
					_, err := Run(b.Context(), Scenario{
						Config: Config{Topology: top, Protocol: protocol},
						Flows:  []Flow{{From: top.Ends.From, To: top.Ends.To, Traffic: traffic}},
					})
					must(b, err)
				}
				b.ReportMetric(float64(b.N)*DefaultDuration.Seconds()/b.Elapsed().Seconds(), "x-real-time")
			})
		}
	}
}
