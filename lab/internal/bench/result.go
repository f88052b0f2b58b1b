package bench

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/mesh"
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
	// Driver is set outdoors, and only there. So is McastRate, for a peer.
	Driver    string    `json:"driver,omitempty"`
	McastRate mesh.Rate `json:"mcast_rate,omitempty"`
	// TCPOnly leaves out the outdoor pings.
	TCPOnly bool `json:"tcp_only,omitempty"`
	// Surveyed is set if Driver is a report's path. The guest has no such file, and it may change.
	Surveyed medium.Driver `json:"surveyed_driver,omitzero"`
}

func (j Job) kind() Kind {
	if j.Driver != "" {
		return Outdoors
	}
	return Papers
}

func (j Job) driver() (medium.Driver, error) {
	if j.Surveyed.Surveyed() {
		return j.Surveyed, nil
	}
	return medium.DriverNamed(j.Driver)
}

// replaces reports whether a job's result takes the place of another's. Outdoors
// each set of flags has its own, so that an experiment costs no saved result.
func (j Job) replaces(old Job) bool {
	if j.kind() == Outdoors {
		old.Build, old.TCPOnly = j.Build, j.TCPOnly
		return reflect.DeepEqual(j, old)
	}
	return old.kind() == Papers && j.Layout == old.Layout && j.Stack == old.Stack
}

// serves reports whether a job measures all that another would.
func (j Job) serves(other Job) bool {
	j.TCPOnly = j.TCPOnly || other.TCPOnly
	return reflect.DeepEqual(j, other)
}

func (j Job) String() string {
	switch {
	case j.kind() == Papers:
		return j.Stack + " on " + j.Layout
	case j.McastRate == 0:
		return j.Stack + " on " + j.label()
	}
	return fmt.Sprintf("%s with mcast_rate %s on %s", j.Stack, j.McastRate, j.label())
}

// Result is what a job measured.
type Result struct {
	Job
	UDPLimit   float64 `json:"udp_limit_kbps,omitempty"`
	TCPLimit   float64 `json:"tcp_limit_kbps,omitempty"`
	Load       float64 `json:"udp_load_kbps,omitempty"`
	UDP        Samples `json:"udp_kbps,omitempty"`
	TCP        Samples `json:"tcp_kbps,omitempty"`
	IdlePing   Delays  `json:"idle_ping,omitzero"`
	LoadedPing Delays  `json:"ping_beside_tcp,omitzero"`
	Gap        Samples `json:"failover_gap_ms,omitempty"`
	UDPAirtime Account `json:"udp_airtime,omitempty"`
	TCPAirtime Account `json:"tcp_airtime,omitempty"`
	// TCPIdle is the guest's idle share in each run of TCP. Only Outdoors has it, and Call.
	TCPIdle Samples `json:"tcp_guest_idle,omitempty"`
	Call    Call    `json:"ping,omitzero"`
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
func Load(path string) (Results, error) {
	r, err := read(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return r, fmt.Errorf("cannot resume from %s: %w; remove it, or choose another --out", path, err)
	}
	return r, nil
}

func read(path string) (r Results, err error) {
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	return r, err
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

// WriteReport puts the tables in a directory, with a plot for each suite that has results.
func (r Results) WriteReport(dir string) error {
	err := writeFile(filepath.Join(dir, "results.md"), func(w io.Writer) error { return r.Tables().Write(w, true) })
	if len(r.of(Outdoors).Results) > 0 {
		err = errors.Join(err, writeFile(filepath.Join(dir, "outdoors.png"), r.plotSites))
	}
	if len(r.of(Papers).Results) > 0 {
		err = errors.Join(err, writeFile(filepath.Join(dir, "goodput.png"), r.plotPapers))
	}
	return err
}

func writeFile(path string, write func(io.Writer) error) error {
	var content bytes.Buffer
	if err := write(&content); err != nil {
		return err
	}
	return os.WriteFile(path, content.Bytes(), 0o644)
}

// of returns a copy of one suite's results.
func (r Results) of(kind Kind) Results {
	return Results{slices.DeleteFunc(slices.Clone(r.Results), func(r Result) bool { return r.kind() != kind })}
}

// find returns the result that a job's would replace, or nil.
func (r Results) find(job Job) *Result {
	for i := range r.Results {
		if result := &r.Results[i]; job.replaces(result.Job) {
			return result
		}
	}
	return nil
}

func (r *Results) put(result Result) {
	if old := r.find(result.Job); old != nil {
		*old = result
	} else {
		r.Results = append(r.Results, result)
	}
}
