package cost

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/lab/internal/world"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A packet of the MTU each millisecond takes about two thirds of the air over two hops.
	rate     = mesh.Rate54
	interval = time.Millisecond
	mtu      = 1400
	// Link state is eager for its first ten seconds.
	warmUp, leadIn, counted = 12 * time.Second, time.Second, 5 * time.Second

	meshRole, bareRole = "measure-mesh", "bare-loop"
)

// The nodes. The bystander hears only the source. The bare nodes have a channel of their own.
const (
	source topology.Index = iota
	relay
	destination
	bystander
	bareSource
	bareRelay
	bareDestination
)

// TestMain lets the test binary be the lab, and the bare loop.
func TestMain(m *testing.M) {
	var err error
	switch os.Args[min(1, len(os.Args)-1)] {
	case meshRole:
		err = measure(context.Background(), os.Args[2])
	case bareRole:
		runtime.GOMAXPROCS(2) // As in soard.
		// A library has locked the main goroutine to its thread, which would double the cost of waiting.
		failure := make(chan error)
		go func() { failure <- runBare() }()
		err = <-failure
	default:
		os.Exit(m.Run())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// BenchmarkRelay gives the CPU time of whole processes, the kernel's share included, for
// each packet: of a soard that relays a flow, of one that overhears it, and of a bare
// loop that relays the same flow at the same time.
func BenchmarkRelay(b *testing.B) {
	soard := labtest.Build(b, "soard")
	for _, cipher := range []struct{ name, debug string }{{"vector", ""}, {"plain", "cpu.avx2=off"}} {
		for _, driver := range []string{"pci", "ideal"} {
			b.Run(cipher.name+"/"+driver, func(b *testing.B) {
				runs := map[string][]float64{}
				for b.Loop() {
					var out, complaint bytes.Buffer
					if _, err := world.Run(b.Context(), world.Spec{
						Kind: world.Namespaces, Args: []string{meshRole, driver}, Env: []string{"GODEBUG=" + cipher.debug},
						Programs: []string{soard}, Stdout: &out, Stderr: &complaint,
					}); err != nil {
						b.Fatal(err, "\n", &complaint)
					}
					var figures map[string]float64
					labtest.Check(b, json.Unmarshal(out.Bytes(), &figures))
					for unit, figure := range figures {
						runs[unit] = append(runs[unit], figure)
					}
				}
				b.ReportMetric(0, "ns/op")
				for unit, figures := range runs {
					slices.Sort(figures)
					b.ReportMetric(figures[len(figures)/2], unit)
				}
			})
		}
	}
}

func startLab(ctx context.Context, driverName string) (*live.Lab, error) {
	var nodes []topology.Node
	for _, name := range strings.Fields("source relay destination bystander bare-source bare-relay bare-destination") {
		nodes = append(nodes, topology.Node{Name: name})
	}
	t, err := topology.New("cost", nodes, append(
		slices.Concat(topology.Both(source, relay, 1), topology.Both(relay, destination, 1), topology.Both(source, bystander, 1)),
		topology.Link{From: bareSource, To: bareRelay, Channel: 6, Delivery: 1},
		topology.Link{From: bareRelay, To: bareDestination, Channel: 6, Delivery: 1}))
	driver, errDriver := medium.DriverNamed(driverName)
	if err := errors.Join(err, errDriver); err != nil {
		return nil, err
	}
	return live.Start(ctx, live.Config{Topology: t, Bare: true, Medium: medium.Options{Seed: 1, Driver: driver, Sensing: topology.SenseAll}})
}

// measure prints the figures of one run.
func measure(ctx context.Context, driver string) error {
	lab, err := startLab(ctx, driver)
	if err != nil {
		return err
	}
	defer lab.Close()
	for _, n := range lab.Nodes[:bareSource] {
		if err := n.StartDaemon("--rate", rate.String()); err != nil {
			return err
		}
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	bare, err := lab.Nodes[bareRelay].Start(self, bareRole)
	if err != nil {
		return err
	}
	time.Sleep(warmUp)
	f, err := openFlows(lab)
	if err != nil {
		return err
	}
	processes := []*live.Process{lab.Nodes[relay].Daemon(), lab.Nodes[bystander].Daemon(), bare}
	errLead := f.send(leadIn)
	before, errBefore := cpuTimes(processes)
	f.delivered.Store(0)
	f.bareDelivered.Store(0)
	errSend := f.send(counted)
	after, errAfter := cpuTimes(processes)
	packets, barePackets := float64(f.delivered.Load()), float64(f.bareDelivered.Load())
	peak, errPeak := processes[0].PeakMemory()
	if err := errors.Join(errLead, errBefore, errSend, errAfter, errPeak); err != nil {
		return err
	}
	if min(packets, barePackets) < 0.8*float64(counted/interval) {
		return fmt.Errorf("only %.0f and %.0f of %d packets arrived; run it on an idle machine", packets, barePackets, counted/interval)
	}
	relayed, overheard, least := (after[0]-before[0])/packets, (after[1]-before[1])/packets, (after[2]-before[2])/barePackets
	return json.NewEncoder(os.Stdout).Encode(map[string]float64{
		"µs/relayed": relayed, "µs/overheard": overheard, "µs/bare": least,
		"relayed/bare": relayed / least, "overheard/bare": overheard / least, "MB-relay": float64(peak) / 1e6,
	})
}

// cpuTimes returns microseconds.
func cpuTimes(processes []*live.Process) (times []float64, err error) {
	for _, p := range processes {
		spent, err := p.CPUTime()
		if err != nil {
			return nil, err
		}
		times = append(times, float64(spent)/float64(time.Microsecond))
	}
	return times, nil
}

// flows are the mesh's and the bare loop's. They last as long as the process.
type flows struct {
	conn                     net.Conn
	bare                     *bareRadio
	delivered, bareDelivered atomic.Int64
}

func openFlows(lab *live.Lab) (*flows, error) {
	f, to := new(flows), net.UDPAddrFromAddrPort(netip.AddrPortFrom(lab.Nodes[destination].IPv4, 9))
	var sink *net.UDPConn
	var bareSink *bareRadio
	if err := errors.Join(
		lab.Nodes[destination].Do(func() (err error) { sink, err = net.ListenUDP("udp", to); return err }),
		lab.Nodes[source].Do(func() (err error) { f.conn, err = net.DialUDP("udp", nil, to); return err }),
		lab.Nodes[bareDestination].Do(func() (err error) { bareSink, err = openBare(3); return err }),
		lab.Nodes[bareSource].Do(func() (err error) { f.bare, err = openBare(1); return err }),
	); err != nil {
		return nil, err
	}
	go func() {
		buffer := make([]byte, mtu)
		for _, err := sink.Read(buffer); err == nil; _, err = sink.Read(buffer) {
			f.delivered.Add(1)
		}
	}()
	go func() { _ = bareSink.Serve(func([]byte) bool { f.bareDelivered.Add(1); return true }) }()
	return f, nil
}

// send gives both flows a packet each interval. Go's own timers would send them in bursts.
func (f *flows) send(d time.Duration) error {
	const headers = 28
	packet, start := make([]byte, mtu), time.Now()
	for at := interval; at <= d; at += interval {
		wait := unix.NsecToTimespec(int64(max(0, at-time.Since(start))))
		_ = unix.Nanosleep(&wait, nil) // A signal only sends one packet early.
		_, err := f.conn.Write(packet[headers:])
		if err := errors.Join(err, f.bare.send(packet)); err != nil {
			return err
		}
	}
	return nil
}
