package survey

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	format = "soarmesh-survey"
	// version rises only if a field changes its meaning. Readers skip the fields that they do not know.
	version = 1
)

// Report is a survey's outcome. People post it in public, so it must never hold a key, nor
// anything that tells who or where: no name, address, identity, position, country or date.
type Report struct {
	Format  string  `json:"format"`
	Version int     `json:"version"`
	Seconds float64 `json:"seconds"`
	Radio   Radio   `json:"radio"`

	// Signal is the mean at the far node.
	Signal wire.Signal `json:"signal_dbm,omitempty"`
	Rates  []Row       `json:"rates"`
	// Echo, Turnaround and Driver are unknown if the cards were never idle.
	Echo       Echo         `json:"echo,omitempty"`
	EchoDelay  Milliseconds `json:"echo_delay_ms,omitempty"`
	Turnaround Milliseconds `json:"turnaround_ms,omitempty"`
	Goodput    *Goodput     `json:"goodput,omitempty"`
	Driver     *Driver      `json:"driver,omitempty"`
	Advice     []Advice     `json:"advice"`
}

// Radio describes the near end.
type Radio struct {
	// Soard is the daemon's version, and Module the name of the kernel's driver.
	Soard   string       `json:"soard"`
	Module  string       `json:"module,omitempty"`
	Mode    string       `json:"mode"`
	Channel mesh.Channel `json:"channel,omitempty"`
}

// Row is what became of the trials at one rate.
type Row struct {
	Rate mesh.Rate `json:"rate"`
	// HeardAs is the rate that the far driver reported most, if it reported any.
	HeardAs mesh.Rate `json:"heard_as,omitempty"`
	Sizes   []Cell    `json:"sizes"`
}

// Cell counts the trials of one rate and size.
type Cell struct {
	Bytes int `json:"bytes"`
	Sent  int `json:"sent"`
	Heard int `json:"heard"`
}

// Delivery returns the share that was heard.
func (c Cell) Delivery() float64 { return float64(c.Heard) / float64(max(c.Sent, 1)) }

// Goodput is what bursts of full broadcasts deliver at the best rate, with no ACKs or repeats.
type Goodput struct {
	Rate     mesh.Rate `json:"rate"`
	Kbps     float64   `json:"kbps"`
	Delivery float64   `json:"delivery"`
	// Waiting is the share of the bursts' time that their frames would not need on an idle channel.
	Waiting float64 `json:"waiting"`
	// MeshTraffic is the share of the air that the mesh's other frames took meanwhile.
	MeshTraffic float64 `json:"mesh_traffic"`
}

// Complete adds the radio to a report, and the advice that follows.
func (r *Report) Complete(radio Radio) {
	r.Radio = radio
	r.Advice = r.advise()
}

// Milliseconds is a time as reports give it.
type Milliseconds float64

func millisecondsOf(d time.Duration) Milliseconds { return Milliseconds(round(d.Seconds()*1000, 3)) }

// Duration returns the same time.
func (m Milliseconds) Duration() time.Duration {
	return time.Duration(math.Round(float64(m) * float64(time.Millisecond)))
}

func round(x float64, decimals int) float64 {
	return math.Round(x*math.Pow10(decimals)) / math.Pow10(decimals)
}
