package cli

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// analyzeReport is the output of analyze. docs/planning.md describes each field.
type analyzeReport struct {
	From                  string        `json:"from"`
	To                    string        `json:"to"`
	Selector              string        `json:"selector"`
	Retries               *int          `json:"retries"`
	ExpectedTransmissions float64       `json:"expected_transmissions"`
	Variance              float64       `json:"variance"`
	DeliveryRatio         float64       `json:"delivery_ratio"`
	Candidates            []string      `json:"candidates"`
	Gain                  *float64      `json:"gain"`
	AirtimeMicroseconds   float64       `json:"airtime_us"`
	GoodputKbps           float64       `json:"goodput_kbps"`
	LimitKbps             float64       `json:"limit_kbps"`
	ETXPath               *analyzedPath `json:"etx_path"`
	SinglePath            *analyzedPath `json:"single_path"`
	Forwarders            []analyzedHop `json:"forwarders"`
	Distribution          []float64     `json:"distribution"`
	DistributionTail      float64       `json:"distribution_tail"`
}

type analyzedPath struct {
	Nodes                 []string `json:"nodes"`
	ExpectedTransmissions float64  `json:"expected_transmissions"`
	AirtimeMicroseconds   float64  `json:"airtime_us"`
	Gain                  float64  `json:"gain"`
}

type analyzedHop struct {
	Node          string    `json:"node"`
	Rate          mesh.Rate `json:"rate"`
	Share         float64   `json:"share"`
	Transmissions float64   `json:"transmissions"`
	Candidates    []string  `json:"candidates"`
	Deliveries    []float64 `json:"deliveries"`
}

func newAnalyzeReport(t *topology.Topology, q model.Question, a *model.Analysis, limit float64) *analyzeReport {
	path := func(b *model.Baseline) *analyzedPath {
		if b == nil {
			return nil
		}
		p := &analyzedPath{ExpectedTransmissions: b.Transmissions, AirtimeMicroseconds: b.Airtime, Gain: b.Gain}
		for _, node := range b.Path {
			p.Nodes = append(p.Nodes, t.Nodes[node].Name)
		}
		return p
	}
	d := a.Chain.Distribution()
	r := &analyzeReport{
		From: t.Nodes[q.From].Name, To: t.Nodes[q.To].Name, Selector: q.Selector,
		ExpectedTransmissions: a.Mean, Variance: a.Variance, DeliveryRatio: a.Delivery,
		AirtimeMicroseconds: a.Airtime, GoodputKbps: a.Delivery * q.Packet.Kbps(a.Airtime), LimitKbps: limit,
		ETXPath: path(a.ETX), SinglePath: path(a.Single), Distribution: d.Delivered, DistributionTail: d.Beyond,
	}
	if q.Retries != model.NoCap {
		r.Retries = &q.Retries
	}
	if a.ETX != nil {
		r.Gain = &a.ETX.Gain
	}
	loads := a.Chain.Loads()
	for _, l := range loads[:len(loads)-1] {
		route := a.Table.Routes[l.Node]
		hop := analyzedHop{Node: t.Nodes[l.Node].Name, Rate: route.Rate, Share: l.Share, Transmissions: l.Transmissions}
		for _, c := range route.Candidates {
			hop.Candidates, hop.Deliveries = append(hop.Candidates, t.Nodes[c.Node].Name), append(hop.Deliveries, c.Delivery)
		}
		r.Forwarders = append(r.Forwarders, hop)
	}
	r.Candidates = r.Forwarders[0].Candidates
	return r
}

// Text leaves out what concerns less than this share of packets.
const leastShown = 0.005

// roundingSlack keeps a gain of nothing from printing as -0.0.
const roundingSlack = 1e-9

func (r *analyzeReport) print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	retries := "no cap on retries"
	if r.Retries != nil {
		retries = fmt.Sprintf("retries capped at %d", *r.Retries)
	}
	fmt.Fprintf(w, "%s to %s, selector %s, %s\n\n", r.From, r.To, r.Selector, retries)
	fmt.Fprintf(w, "Expected transmissions\t%.3f\nVariance\t%.3f\n", r.ExpectedTransmissions, r.Variance)
	if r.Retries != nil {
		fmt.Fprintf(w, "Delivered\t%.2f%%\n", 100*r.DeliveryRatio)
	}
	fmt.Fprintf(w, "Ideal goodput\t%.0f kb/s of %d-byte UDP; the limit for any selector is %.0f\n", r.GoodputKbps, analyzePayload, r.LimitKbps)
	fmt.Fprintf(w, "ETX path\t%s\nBest path, no ACK lost\t%s\n", r.ETXPath.describe(), r.SinglePath.describe())

	fmt.Fprint(w, "\nNode\tRate\tHolds\tSends\tCandidates, best first\n")
	hidden := 0
	for _, hop := range r.Forwarders {
		if hop.Share < leastShown {
			hidden++
			continue
		}
		fmt.Fprintf(w, "%s\t%v\t%.0f%%\t%.3f\t%s\n", hop.Node, hop.Rate, 100*hop.Share, hop.Transmissions, hop.describe())
	}
	if hidden > 0 {
		fmt.Fprintf(w, "and %d more, each with under %g%% of packets\n", hidden, 100*leastShown)
	}
	r.printDistribution(w)
	return w.Flush()
}

func (p *analyzedPath) describe() string {
	if p == nil {
		return "none: no path works both ways"
	}
	return fmt.Sprintf("%.3f transmissions, gain %.1f%%: %s", p.ExpectedTransmissions, 100*p.Gain+roundingSlack, strings.Join(p.Nodes, " > "))
}

func (h analyzedHop) describe() string {
	const shown = 8
	var parts []string
	for i, name := range h.Candidates[:min(shown, len(h.Candidates))] {
		parts = append(parts, fmt.Sprintf("%s (%.2g)", name, h.Deliveries[i]))
	}
	if more := len(h.Candidates) - shown; more > 0 {
		parts = append(parts, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(parts, ", ")
}

// printDistribution draws a histogram of the middle 99% of what arrives.
func (r *analyzeReport) printDistribution(w io.Writer) {
	const maxRows, fullBar = 20, 50
	first, last, total, sofar := 0, 0, 0.0, 0.0
	for _, p := range r.Distribution {
		total += p
	}
	for n, p := range r.Distribution {
		if sofar <= leastShown*total {
			first = n
		}
		if sofar < (1-leastShown)*total {
			last = n
		}
		sofar += p
	}
	fmt.Fprint(w, "\nTransmissions\tArrive\n")
	step := (last-first)/maxRows + 1
	for n := first; n <= last; n += step {
		label, share := fmt.Sprint(n), 0.0
		if step > 1 {
			label = fmt.Sprintf("%d-%d", n, n+step-1)
		}
		for _, p := range r.Distribution[n:min(n+step, len(r.Distribution))] {
			share += p
		}
		fmt.Fprintln(w, strings.TrimSpace(fmt.Sprintf("%s\t%5.1f%% %s", label, 100*share, strings.Repeat("#", int(fullBar*share+0.5)))))
	}
	if r.DistributionTail >= leastShown {
		fmt.Fprintf(w, "over %d\t%5.1f%%\n", len(r.Distribution)-1, 100*r.DistributionTail)
	}
}
