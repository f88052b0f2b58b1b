// Package live runs real programs on the lab's medium: a machine for each node
// of a topology, with radiotap TAPs or hwsim radios according to the world that
// the caller is in (see package world).
package live

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/hwsim"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/netpoll"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/lab/internal/world"
	"github.com/soarmesh/soarmesh/mesh"
)

// MaxNodes is the most nodes in a live lab: each has an address in one /24.
const MaxNodes = 250

// Config describes a lab.
type Config struct {
	Topology *topology.Topology
	Medium   medium.Options
	// Flags go to every soard, and NodeFlags to those on the named nodes, after
	// the lab's own: the name, the interfaces and their channels, two addresses,
	// and a key unless one of these gives --open or --key-file.
	Flags     []string
	NodeFlags map[string][]string
	// Bare starts no soard.
	Bare bool
	// Rate, if set, is the rate of every frame, whatever its sender asked for.
	Rate mesh.Rate
	// Capture, if set, names a pcap file for all that the radios send.
	Capture string
	// Log, if set, gets the daemons' logs.
	Log io.Writer
}

// Lab is a running mesh.
type Lab struct {
	Nodes []*Node
	// Source and Destination are the topology's Ends.
	Source, Destination *Node

	cfg     Config
	air     *air
	keyFile string
	ctx     context.Context
	cancel  context.CancelCauseFunc
	// running counts processes, and closers undo the rest once those have ended.
	running sync.WaitGroup
	closers []func() error
}

var errClosed = errors.New("the lab has closed")

func mediumLost(err error) error {
	return fmt.Errorf("the medium has stopped, so nothing measured from now on would count: %w", err)
}

// Check reports what would stop a lab from starting, without needing a world.
func (c Config) Check() error {
	if len(c.Topology.Nodes) > MaxNodes {
		return fmt.Errorf("%s has %d nodes, and a live lab holds at most %d; use soarlab sim", c.Topology.Name, len(c.Topology.Nodes), MaxNodes)
	}
	for name := range c.NodeFlags {
		if _, err := c.Topology.Find(name); err != nil {
			return err
		}
	}
	return c.Medium.Check(c.Topology)
}

// Start makes the nodes and returns once every daemon is ready, which is before
// they have found each other: see Node.Reach. One lab at a time can use hwsim.
func Start(ctx context.Context, cfg Config) (*Lab, error) {
	if err := errors.Join(cfg.Check(), world.Prioritize()); err != nil {
		return nil, err
	}
	l := &Lab{cfg: cfg}
	l.ctx, l.cancel = context.WithCancelCause(ctx)
	err := l.build()
	if err == nil && !cfg.Bare {
		err = l.startDaemons()
	}
	if err != nil {
		_ = l.Close()
		return nil, err
	}
	return l, nil
}

func (l *Lab) build() (err error) {
	t := l.cfg.Topology
	a := &air{
		armed: mesh.Never, nextBeacon: mesh.Never, start: time.Now(), fail: l.cancel, rate: l.cfg.Rate,
		byMAC: map[[6]byte]medium.Station{}, rng: rand.New(rand.NewPCG(l.cfg.Medium.Seed, 0)),
	}
	a.medium, l.air = medium.New(t, l.cfg.Medium, a), a
	if a.timer, err = netpoll.NewTimer(); err != nil {
		return err
	}
	l.closers = append(l.closers, a.timer.Close)
	if kind, _ := world.Inside(); kind == world.Guest || kind == world.HostHwsim {
		if l.cfg.Medium.Driver.Echo == medium.EchoNever {
			if err := allowNoEcho(kind); err != nil {
				return err
			}
		}
		if a.radios, err = hwsim.Dial(); err != nil {
			return err
		}
		l.closers = append(l.closers, a.radios.Close)
	}
	if err := l.writeKey(); err != nil {
		return err
	}
	hosts := hostsFile(t)
	for i := range t.Nodes {
		if err := l.addNode(topology.Index(i), hosts); err != nil {
			return err
		}
	}
	l.Source, l.Destination = l.Nodes[t.Ends.From], l.Nodes[t.Ends.To]
	if l.cfg.Capture != "" {
		finish, err := l.capture(l.cfg.Capture)
		if err != nil {
			return err
		}
		l.closers = append(l.closers, finish)
	}
	go func() { a.check(a.timer.Serve(a.tick)) }()
	for _, c := range a.cards {
		if c.tap != nil {
			go a.serveTap(c)
		}
	}
	if a.radios != nil {
		go a.serveRadios()
	}
	return nil
}

// allowNoEcho enlarges the guest's send buffers. hwsim echoes every frame that gets a
// status, and keeps up to 200 that get none, charged to the socket that sent them.
func allowNoEcho(kind world.Kind) error {
	if kind != world.Guest {
		return errors.New("a driver with no echo needs a setting of the whole kernel; leave out --host, or use soarlab up")
	}
	return os.WriteFile("/proc/sys/net/core/wmem_default", []byte(strconv.Itoa(2<<20)), 0)
}

// Close stops every process and removes the nodes. It returns the lab's
// failure, if it had one.
func (l *Lab) Close() error {
	l.cancel(errClosed)
	l.running.Wait()
	var failures []error
	if err := l.Err(); !errors.Is(err, errClosed) && !errors.Is(err, context.Canceled) {
		failures = append(failures, err)
	}
	for ; len(l.closers) > 0; l.closers = l.closers[:len(l.closers)-1] {
		failures = append(failures, l.closers[len(l.closers)-1]())
	}
	return errors.Join(failures...)
}

// Done is closed when the lab has failed or been closed, and Err says which.
func (l *Lab) Done() <-chan struct{} { return l.ctx.Done() }

// Err is nil while the lab runs.
func (l *Lab) Err() error { return context.Cause(l.ctx) }

// Sleep waits, unless the context or the lab ends first.
func (l *Lab) Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-l.Done():
		return l.Err()
	}
}

// Find returns the node with a name that the topology knows.
func (l *Lab) Find(name string) (*Node, error) {
	i, err := l.cfg.Topology.Find(name)
	if err != nil {
		return nil, err
	}
	return l.Nodes[i], nil
}

// Node returns the node with a name, and panics if there is none.
func (l *Lab) Node(name string) *Node {
	n, err := l.Find(name)
	if err != nil {
		panic(err)
	}
	return n
}

// SetLinks changes links as Topology.WithLinks does.
func (l *Lab) SetLinks(changes ...topology.Link) error {
	now := l.air.lock()
	defer l.air.unlock()
	t, err := l.air.medium.Topology().WithLinks(changes...)
	if err != nil {
		return err
	}
	return l.air.medium.SetTopology(now, t)
}

// Stats returns the medium's counts.
func (l *Lab) Stats() Stats {
	now := l.air.lock()
	defer l.air.unlock()
	stats := l.air.stats
	stats.Elapsed, stats.Quiet = time.Duration(now), l.air.medium.Quiet()
	return stats
}
