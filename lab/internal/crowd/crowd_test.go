package crowd

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/lab/internal/world"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	address  = "127.0.0.1:9477"
	patience = 3 * time.Minute
	tick     = 5 * time.Millisecond
)

// crowd is a simulator that keeps pace with the clock, with soard in the place
// of one node. soard's frames are lost as its links say, but take no airtime.
type crowd struct {
	daemon *exec.Cmd
	client control.Client
	calls  chan func(*sim.Sim)
}

// place runs a function in a network namespace that the test has made.
type place func(func() error) error

func join(t testing.TB, in place, soard string, top *topology.Topology, self topology.Index, configure func(sim.Index, *node.Config)) *crowd {
	dir := t.TempDir()
	keyFile, configFile := filepath.Join(dir, "key"), filepath.Join(dir, "soard.toml")
	nettest.Must(t, os.WriteFile(keyFile, []byte(config.NewKey()), 0o600))
	nettest.Must(t, os.WriteFile(configFile, []byte("groups = ['239.1.2.3']\n[monitor]\nlisten = 9477\n"), 0o600))
	keys, err := config.ReadKeys(keyFile)
	nettest.Must(t, err)
	s, err := sim.New(sim.Config{Topology: top, Rates: []mesh.Rate{mesh.Rate6}, Seed: 1, Configure: func(i sim.Index, cfg *node.Config) {
		if cfg.Keys = keys; configure != nil {
			configure(i, cfg)
		}
	}})
	nettest.Must(t, err)
	s.RunUntil(20*time.Second, func() bool { return s.Node(self).Graph().Len() == len(top.Nodes) })

	c := &crowd{client: control.Client{Socket: filepath.Join(dir, "sock")}, calls: make(chan func(*sim.Sim))}
	c.daemon = exec.Command(soard, "--config", configFile, "--key-file", keyFile, "--socket", c.client.Socket, "--mesh", sim.MeshName,
		"--name", top.Nodes[self].Name, "--address", sim.Address(self).String()+"/16", "--mtu", fmt.Sprint(sim.DefaultMTU),
		"--interface", "wlan0", "--channel", fmt.Sprint(top.Nodes[self].Channels[0]), "--rate", "6")
	var log world.Tail
	c.daemon.Stderr, c.daemon.SysProcAttr = &log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	var tap *os.File
	nettest.Must(t, in(func() (err error) { tap, err = nettest.RadiotapTAP("wlan0", topology.ID(self)); return err }))
	nettest.Must(t, in(c.daemon.Start))
	t.Cleanup(func() {
		_ = c.daemon.Process.Kill()
		_ = c.daemon.Wait()
		_ = tap.Close()
		if t.Failed() {
			t.Log(log.String())
		}
	})
	go c.run(t.Context().Done(), s, tap, self, top.Graph(mesh.Rate6).Out(self))
	c.await(t, fmt.Sprint(len(top.Nodes), " nodes"), control.CommandStatus, func(r control.Reply) bool { return r.Status.Nodes == len(top.Nodes) })
	return c
}

func (c *crowd) run(done <-chan struct{}, s *sim.Sim, tap *os.File, self sim.Index, links []linkstate.Link) {
	defer s.Close()
	heard := []byte{0, 0, 9, 0, 0x04, 0, 0, 0, byte(mesh.Rate6)}
	echo := []byte{0, 0, 10, 0, 0, 0x80, 0, 0, 0, 0}
	// The simulated node stays, so that the medium says what its place hears, but it is cut off.
	s.Filter(func(f *sim.Frame, to sim.Index, frame []byte) []byte {
		if to == self {
			_, _ = tap.Write(slices.Concat(heard, frame))
		}
		if to == self || f.From == self {
			return nil
		}
		return frame
	})
	sent := make(chan []byte, 16)
	go func() {
		for buffer := make([]byte, 4096); ; {
			n, err := tap.Read(buffer)
			if err != nil {
				return
			}
			if p, err := radiotap.Parse(buffer[:n]); err == nil && len(sent) < cap(sent) {
				sent <- slices.Clone(p.Frame)
			}
		}
	}()
	rng, ticks, last := rand.New(rand.NewPCG(1, 1)), time.Tick(tick), time.Now()
	for {
		select {
		case <-done:
			return
		case call := <-c.calls:
			call(s)
		case now := <-ticks:
			s.Run(min(now.Sub(last), 20*tick)) // On a slow machine the simulator falls behind, and does not stall.
			for last = now; len(sent) > 0; {
				frame := <-sent
				for _, l := range links {
					if rng.Float64() < l.Delivery {
						s.Inject(l.To, wire.Reception{Rate: mesh.Rate6}, frame)
					}
				}
				time.AfterFunc(tick, func() { _, _ = tap.Write(slices.Concat(echo, frame)) })
			}
		}
	}
}

func (c *crowd) with(t testing.TB, f func(*sim.Sim) error) {
	result := make(chan error)
	c.calls <- func(s *sim.Sim) { result <- f(s) }
	nettest.Must(t, <-result)
}

func (c *crowd) addFlow(t testing.TB, flow sim.Flow) {
	c.with(t, func(s *sim.Sim) error { _, err := s.AddFlow(flow); return err })
}

func (c *crowd) await(t testing.TB, what string, command control.Command, done func(control.Reply) bool) control.Reply {
	t.Helper()
	for end := time.Now().Add(patience); ; time.Sleep(500 * time.Millisecond) {
		reply, err := c.client.Ask(t.Context(), control.Request{Command: command})
		if err == nil && done(reply) {
			return reply
		} else if time.Now().After(end) {
			t.Fatalf("soard never had %s: %v, %+v", what, err, reply.Status)
		}
	}
}
