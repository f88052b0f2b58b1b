package cli

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

func simReport(sc sim.Scenario, r sim.Result, withNodes bool) report.Report {
	rate := "auto"
	if len(sc.Rates) == 1 {
		rate = sc.Rates[0].String()
	}
	flows := report.Table{
		Title:  fmt.Sprintf("%s on %s, rate %s, %v simulated, seed %d", sc.Protocol, sc.Topology.Name, rate, sc.Duration, sc.Seed),
		Header: []string{"flow", "traffic", "offered kb/s", "goodput kb/s", "delivered", "delay ms", "95% ms", "longest gap ms"},
	}
	addFlow := func(name, traffic, offered string, f sim.Figures) {
		flows.Add(name, traffic, offered, report.Number(f.GoodputKbps, 1), report.Percent(float64(f.DeliveryRatio), 1),
			report.Number(float64(f.DelayMs), 2), report.Number(float64(f.DelayP95Ms), 2), report.Number(f.LongestGapMs, 0))
	}
	totals := report.Table{}
	totals.Add("transmissions per packet", report.Number(float64(r.TransmissionsPerPacket), 3))
	totals.Add("control airtime, worst node", report.Percent(r.ControlAirtime, 2))
	for _, f := range r.Flows {
		ends, offered := []string{f.To}, "all"
		if f.Members != nil {
			ends = nil
		}
		for _, member := range f.Members {
			ends = append(ends, member.Name)
			totals.Add("delivered from "+f.From+" to "+member.Name, report.Percent(float64(member.DeliveryRatio), 1))
		}
		if f.OfferedKbps > 0 {
			offered = report.Number(f.OfferedKbps, 0)
		}
		addFlow(f.From+":"+strings.Join(ends, ","), string(f.Traffic), offered, f.Figures)
		if f.Stream != nil && !f.Stream.Intact {
			totals.Add("FAULT", "the stream from "+f.From+" arrived altered")
		}
	}
	if len(r.Flows) > 1 {
		addFlow("all", "", "", r.Figures)
		totals.Add("fairness (Jain)", report.Number(float64(r.Fairness), 3))
	}
	totals.Add("packets out of order", strconv.Itoa(r.Faults.Reordered))
	if err := r.Faults.Err(); err != nil {
		totals.Add("FAULT", err.Error())
	}
	if r.Faults.Spins > 0 {
		totals.Add("FAULT", fmt.Sprintf("nodes woke %d times with nothing to do", r.Faults.Spins))
	}
	airtime := report.Table{Title: "Airtime", Rows: make([][]string, 1)}
	for _, share := range r.Airtime.Shares() {
		airtime.Header, airtime.Rows[0] = append(airtime.Header, share.Name), append(airtime.Rows[0], report.Percent(share.Share, 1))
	}
	tables := []report.Table{flows, totals, airtime}
	if withNodes {
		nodes := report.Table{Header: []string{"node", "frames", "data transmissions", "sending", "busy", "control airtime"}}
		for _, n := range r.Nodes {
			nodes.Add(n.Name, strconv.Itoa(n.Frames), strconv.Itoa(n.DataTransmissions),
				report.Percent(n.Sending, 1), report.Percent(n.Busy, 1), report.Percent(n.ControlAirtime, 2))
		}
		tables = append(tables, nodes)
	}
	return report.Report{Tables: tables}
}
