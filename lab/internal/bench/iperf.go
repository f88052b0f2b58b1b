package bench

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/live"
)

const (
	// iperf3 opens a UDP test with one unrepeated datagram each way. A test that
	// has not begun after a while is started again, each time with more patience.
	openTries    = 12
	openPatience = 3 * time.Second
	pollInterval = 250 * time.Millisecond
	// Time for the queues to empty between two tests.
	drainTime = 2 * time.Second
)

var intervalLine = regexp.MustCompile(`(?m)^\[ *\d+\] +([\d.]+)-([\d.]+) +sec .*? ([\d.]+) Kbits/sec`)

type interval struct{ seconds, kbps float64 }

func parseIntervals(text string) (intervals []interval) {
	for _, m := range intervalLine.FindAllStringSubmatch(text, -1) {
		var v [3]float64
		for i := range v {
			v[i], _ = strconv.ParseFloat(m[i+1], 64)
		}
		if v[0] == 0 && len(intervals) > 0 {
			break // The closing summary.
		}
		intervals = append(intervals, interval{v[1] - v[0], v[2]})
	}
	return intervals
}

// Flow is one iperf3 test from a lab's source to its destination.
type Flow struct {
	// Load is the kb/s offered in UDP. With zero the test is TCP.
	Load float64
	// Omit is the seconds of start-up that do not count, and Seconds those that do.
	Omit, Seconds int
	// During, if set, is called as the counted time begins, and must end soon after it.
	During func() error
}

var errNotOpened = errors.New("iperf3 could not open its test")

// Goodput returns the kb/s that the server received in the counted seconds. It
// does not use iperf3's own summary, which has to cross the mesh, and includes
// the time for which a full queue delays it.
func (f Flow) Goodput(ctx context.Context, lab *live.Lab) (kbps float64, err error) {
	for try := range openTries {
		kbps, err = f.attempt(ctx, lab, openPatience+time.Duration(try)*time.Second)
		if !errors.Is(err, errNotOpened) {
			return kbps, err
		}
	}
	return 0, nil
}

// Each test has its own port, out of the way of the last one's stragglers.
var lastPort = 5200

func (f Flow) attempt(ctx context.Context, lab *live.Lab, patience time.Duration) (kbps float64, err error) {
	lastPort++
	port := strconv.Itoa(lastPort)
	server, err := lab.Destination.Start("iperf3", "--server", "--one-off", "--port", port, "--format", "k", "--forceflush")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, lab.Sleep(ctx, drainTime)) }()
	defer server.Kill()
	if err := lab.Sleep(ctx, pollInterval); err != nil {
		return 0, err
	}
	args := []string{"iperf3", "--client", lab.Destination.IPv4.String(), "--port", port, "--time", "3600", "--interval", "0"}
	if f.Load > 0 {
		args = append(args, "--udp", "--length", strconv.Itoa(udpPayload), "--bitrate", strconv.Itoa(int(1000*f.Load)))
	} else {
		args = append(args, "--congestion", "cubic")
	}
	client, err := lab.Source.Start(args...)
	if err != nil {
		return 0, err
	}
	defer client.Kill()

	// await returns the server's reports, once there are count.
	await := func(count int, limit time.Duration) ([]interval, error) {
		for start := time.Now(); time.Since(start) < limit; {
			if intervals := parseIntervals(server.Output()); len(intervals) >= count {
				return intervals[:count], nil
			}
			if err := lab.Sleep(ctx, pollInterval); err != nil {
				return nil, err
			}
		}
		return nil, errNotOpened
	}
	opening, err := await(f.Omit, patience+time.Duration(f.Omit)*time.Second)
	if err != nil {
		return 0, err
	}
	if f.Load > 0 && !slices.ContainsFunc(opening, func(i interval) bool { return i.kbps > 0 }) {
		return 0, errNotOpened // The server's answer was lost, and the client still waits for it.
	}
	if f.During != nil {
		if err := f.During(); err != nil {
			return 0, err
		}
	}
	intervals, err := await(f.Omit+f.Seconds, patience+time.Duration(f.Seconds)*time.Second)
	if err != nil {
		return 0, err
	}
	var kilobits, seconds float64
	for _, i := range intervals[f.Omit:] {
		kilobits, seconds = kilobits+i.kbps*i.seconds, seconds+i.seconds
	}
	return kilobits / seconds, nil
}

// bestLoad returns the offered load that gives the most goodput. It works down
// from above the limit, and stops at a load that could not beat the best so far.
// Then it closes in with smaller steps.
func bestLoad(limit float64, goodput func(load float64) (float64, error)) (best float64, err error) {
	const (
		step, halfStep = 0.75, 0.87
		mostSteps      = 10
		nearlyAll      = 0.98
	)
	most := -1.0
	try := func(load float64) {
		if err != nil || load <= most {
			return
		}
		var got float64
		if got, err = goodput(load); got > most {
			best, most = load, got
		}
	}
	for i, load := 0, 1.05*limit; i < mostSteps; i, load = i+1, load*step {
		try(load)
	}
	coarse := best
	try(coarse * halfStep)
	if coarse < limit {
		try(coarse / halfStep)
	}
	// A load that all arrives is below the peak, and one that does not is above it.
	for _, fine := range []float64{0.93, 0.97} {
		if most >= nearlyAll*best {
			try(best / fine)
		} else {
			try(best * fine)
		}
	}
	return best, err
}
