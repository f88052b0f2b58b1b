package bench

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
)

// Job is one stack on one layout, in one boot of the guest.
type Job struct {
	Scenario string `json:"scenario"`
	Layout   string `json:"topology"`
	Stack    string `json:"stack"`
	Failover bool   `json:"failover,omitempty"`
	Runs     int    `json:"runs"`
	Seconds  int    `json:"seconds"`
	Seed     uint64 `json:"seed"`
	// Flags are soard's further ones, and Build a digest of its executable.
	Flags []string `json:"flags,omitempty"`
	Build string   `json:"build,omitempty"`
}

// Result is what a job measured.
type Result struct {
	Job
	UDPLimit   float64 `json:"udp_limit_kbps"`
	TCPLimit   float64 `json:"tcp_limit_kbps"`
	Load       float64 `json:"udp_load_kbps,omitempty"`
	UDP        Samples `json:"udp_kbps,omitempty"`
	TCP        Samples `json:"tcp_kbps,omitempty"`
	IdlePing   Delays  `json:"idle_ping,omitzero"`
	LoadedPing Delays  `json:"ping_beside_tcp,omitzero"`
	Gap        Samples `json:"failover_gap_ms,omitempty"`
	UDPAirtime Account `json:"udp_airtime,omitempty"`
	TCPAirtime Account `json:"tcp_airtime,omitempty"`
	// Lateness is the mean of live.Stats.Late.
	Lateness float64 `json:"medium_lateness_ms"`
	HostCPU  float64 `json:"host_cpu_s"`
}

// Delays holds the pings of all runs.
type Delays struct {
	Sent int     `json:"sent"`
	RTTs Samples `json:"rtt_ms"`
}

// Samples are repeated measurements.
type Samples []float64

// Quantile interpolates between the samples. With none it is NaN.
func (s Samples) Quantile(q float64) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(s))
	below, fraction := math.Modf(q * float64(len(s)-1))
	low, high := sorted[int(below)], sorted[min(int(below)+1, len(s)-1)]
	if fraction == 0 || low == high {
		return low
	}
	return low + fraction*(high-low)
}

// Median is the middle sample.
func (s Samples) Median() float64 { return s.Quantile(0.5) }

// Results is the file results.json.
type Results struct {
	Results []Result `json:"results"`
}

// Load reads saved results. A missing file holds none.
func Load(path string) (r Results, err error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return r, nil
	}
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if err != nil {
		return r, fmt.Errorf("cannot resume from %s: %w; remove it, or choose another --out", path, err)
	}
	return r, nil
}

// save replaces the file in one step, so that an interruption loses nothing.
func (r Results) save(path string) error {
	data, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", append(data, '\n'), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

func (r Results) find(layout, stack string) *Result {
	for i := range r.Results {
		if result := &r.Results[i]; result.Layout == layout && result.Stack == stack {
			return result
		}
	}
	return nil
}

func (r *Results) put(result Result) {
	if old := r.find(result.Layout, result.Stack); old != nil {
		*old = result
	} else {
		r.Results = append(r.Results, result)
	}
}
