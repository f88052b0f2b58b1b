package sim

import (
	"encoding/json"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/mesh"
)

// Figure is a number that is NaN, and in JSON null, if nothing arrived to give it a value.
type Figure float64

// MarshalJSON writes null for what JSON has no number for.
func (f Figure) MarshalJSON() ([]byte, error) {
	if math.IsNaN(float64(f)) || math.IsInf(float64(f), 0) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(f))
}

func ratio(a, b float64) Figure {
	if b == 0 {
		return Figure(math.NaN())
	}
	return Figure(a / b)
}

// Figures describe one flow, or all together.
type Figures struct {
	// GoodputKbps is the payload that applications got; for a group, the mean over its members.
	GoodputKbps float64 `json:"goodput_kbps"`
	// DeliveryRatio is Delivered over Sent. A saturating source loses most in its own queue.
	DeliveryRatio Figure `json:"delivery_ratio"`
	// Sent counts datagrams, segments or pings, once for each receiver.
	Sent      int `json:"sent"`
	Delivered int `json:"delivered"`
	// The delay from host to host, or a ping's round trip: its mean and percentiles.
	DelayMs    Figure `json:"delay_ms"`
	DelayP50Ms Figure `json:"delay_p50_ms"`
	DelayP95Ms Figure `json:"delay_p95_ms"`
	DelayP99Ms Figure `json:"delay_p99_ms"`
	// LongestGapMs is the longest time in which an application got nothing.
	LongestGapMs float64 `json:"longest_gap_ms"`
}

func (f *Figures) complete(delays []float64) {
	f.DeliveryRatio = ratio(float64(f.Delivered), float64(f.Sent))
	if slices.Sort(delays); len(delays) == 0 {
		none := Figure(math.NaN())
		f.DelayMs, f.DelayP50Ms, f.DelayP95Ms, f.DelayP99Ms = none, none, none, none
		return
	}
	percentile := func(p float64) Figure { return Figure(stat.Quantile(p, stat.Empirical, delays, nil)) }
	f.DelayMs, f.DelayP50Ms, f.DelayP95Ms, f.DelayP99Ms = Figure(stat.Mean(delays, nil)), percentile(0.5), percentile(0.95), percentile(0.99)
}

// FlowResult is what one flow achieved.
type FlowResult struct {
	From    string  `json:"from"`
	To      string  `json:"to,omitempty"`
	Traffic Traffic `json:"traffic"`
	// OfferedKbps is zero for TCP that sends all it can.
	OfferedKbps float64 `json:"offered_kbps"`
	Figures
	Members []MemberResult `json:"members,omitempty"`
	Stream  *Stream        `json:"stream,omitempty"`
}

// MemberResult is what one member of a group got.
type MemberResult struct {
	Name          string `json:"name"`
	DeliveryRatio Figure `json:"delivery_ratio"`
}

// NodeResult is one node's part. Its shares are of the duration, on its busiest radio.
type NodeResult struct {
	Name              string `json:"name"`
	Frames            int    `json:"frames"`
	DataTransmissions int    `json:"data_transmissions"`
	// Sending is the share for which it sent, and Busy for which it sent or deferred.
	Sending float64 `json:"sending"`
	Busy    float64 `json:"busy"`
	// ControlAirtime is the probes and link state that it sent or sensed.
	ControlAirtime float64 `json:"control_airtime"`
}

// Result describes the time since Measure.
type Result struct {
	Figures
	// TransmissionsPerPacket is DataTransmissions over the packets that reached a
	// host; a group's count once, in proportion to the members reached.
	TransmissionsPerPacket Figure `json:"transmissions_per_packet"`
	// Fairness is Jain's index of the flows' goodputs. Pings count only if all flows are pings.
	Fairness Figure `json:"fairness"`
	// ControlAirtime is that of the worst node.
	ControlAirtime float64 `json:"control_airtime"`
	Seconds        float64 `json:"duration_s"`
	Frames         int     `json:"frames"`
	// DataTransmissions counts a packet each time that any node sends it.
	DataTransmissions int `json:"data_transmissions"`
	// AirtimeSeconds is the sum of the time for which radios sent.
	AirtimeSeconds float64      `json:"airtime_s"`
	Airtime        Airtime      `json:"airtime"`
	Faults         Faults       `json:"faults"`
	Flows          []FlowResult `json:"flows"`
	Nodes          []NodeResult `json:"nodes,omitempty"`
}

// seconds returns the window's length so far, and never zero.
func (s *Sim) seconds() float64 {
	return max(1, min(s.now, s.window.end-1).Sub(s.window.start)).Seconds()
}

// Result returns the flow's figures so far.
func (f *Running) Result() FlowResult {
	s := f.sim
	r := FlowResult{From: s.name(f.From), Traffic: f.Traffic}
	if f.Interval > 0 {
		r.OfferedKbps = 8 * float64(f.Size) / 1000 / f.Interval.Seconds()
	}
	first, _ := slices.BinarySearch(f.forward.sent, s.window.start)
	end, _ := slices.BinarySearch(f.forward.sent, s.window.end)
	receivers := f.forward.receivers
	if f.Traffic == TrafficPing {
		receivers = f.back.receivers
	}
	for _, to := range receivers {
		r.Sent, r.Delivered = r.Sent+end-first, r.Delivered+to.counted
		if len(f.Members) > 0 {
			r.Members = append(r.Members, MemberResult{s.name(to.index), ratio(float64(to.counted), float64(end-first))})
		} else {
			r.To = s.name(f.To)
		}
	}
	r.GoodputKbps = 8 * float64(f.meter.bytes) / 1000 / s.seconds() / float64(len(receivers))
	r.LongestGapMs = float64(f.gapUntil(min(s.now, f.ends))) / float64(time.Millisecond)
	r.complete(f.meter.delays)
	if f.tcp != nil {
		stream := f.tcp.stream
		r.Stream = &stream
	}
	return r
}

// Result returns the figures so far. Packets still on their way count as lost.
func (s *Sim) Result() Result {
	account := s.account
	if s.window.open() {
		account.stations = slices.Clone(account.stations)
		account.settle(s.medium)
	}
	r := Result{
		Seconds: s.seconds(), Frames: account.frames, DataTransmissions: account.packets,
		AirtimeSeconds: account.sent(), Airtime: account.shares(), Faults: s.faults, Flows: []FlowResult{},
	}
	onlyPings := !slices.ContainsFunc(s.flows, func(f *Running) bool { return f.Traffic != TrafficPing })
	var delays []float64
	var packets, competing, sum, squares float64
	for _, f := range s.flows {
		flow := f.Result()
		r.Flows, delays = append(r.Flows, flow), append(delays, f.meter.delays...)
		r.GoodputKbps, r.LongestGapMs = r.GoodputKbps+flow.GoodputKbps, max(r.LongestGapMs, flow.LongestGapMs)
		r.Sent, r.Delivered = r.Sent+flow.Sent, r.Delivered+flow.Delivered
		packets += float64(f.meter.packets) / float64(len(f.forward.receivers))
		if onlyPings || f.Traffic != TrafficPing {
			competing, sum, squares = competing+1, sum+flow.GoodputKbps, squares+flow.GoodputKbps*flow.GoodputKbps
		}
	}
	r.complete(delays)
	r.TransmissionsPerPacket, r.Fairness = ratio(float64(account.packets), packets), ratio(sum*sum, competing*squares)
	for _, m := range s.machines {
		r.Nodes = append(r.Nodes, m.result(account.stations, r.Seconds))
		r.ControlAirtime = max(r.ControlAirtime, r.Nodes[m.index].ControlAirtime)
	}
	return r
}

func (m *machine) result(stations []stationAccount, seconds float64) NodeResult {
	air, r := m.sim.medium, NodeResult{Name: m.sim.name(m.index)}
	first := air.Station(m.index, mesh.Iface(0))
	for id := first; id < first+medium.Station(len(m.config.Interfaces)); id++ {
		own := stations[id]
		control := own.control
		for _, other := range air.Senses(id) {
			control += stations[other].control
		}
		r.Frames, r.DataTransmissions = r.Frames+own.frames, r.DataTransmissions+own.packets
		r.Sending, r.ControlAirtime = max(r.Sending, own.airtime/seconds), max(r.ControlAirtime, control/seconds)
		if air.Channel(id) != 0 {
			r.Busy = max(r.Busy, own.busy.Seconds()/seconds)
		}
	}
	return r
}
