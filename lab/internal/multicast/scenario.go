// Package multicast simulates one multicast group on a random layout, under rival
// protocols. Its tests try every multicast protocol on whole nodes.
package multicast

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/morp"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/admr"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/odmrp"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/outbox"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// The scenario of section 7.6.
const (
	diagonal    = 500
	minDelivery = 0.1
	dataRate    = mesh.Rate11
	signalRate  = mesh.Rate2
	payload     = 64
	interval    = 250 * time.Millisecond
	// joinTime lets the members' joins spread before the first packet.
	joinTime = 3 * time.Second
)

// Contender is a protocol with the thesis's parameters, under its name there.
type Contender struct {
	Name    string
	factory forwarder.MulticastFactory
}

// MORP returns morp with a limit on retransmissions.
func MORP(retransmissions int) Contender {
	return Contender{fmt.Sprintf("MORP(%d)", retransmissions), morp.Factory(morp.Options{Retransmissions: retransmissions, DataRate: dataRate, SignalRate: signalRate})}
}

// ODMRP returns odmrp with a lifetime for its forwarding flag.
func ODMRP(lifetime time.Duration) Contender {
	return Contender{fmt.Sprint("ODMRP-3-", lifetime.Seconds()), odmrp.Factory(odmrp.Options{Lifetime: lifetime, Rates: outbox.Rates{Data: dataRate, Signal: signalRate}})}
}

// ADMR returns admr.
func ADMR() Contender {
	return Contender{"ADMR", admr.Factory(outbox.Rates{Data: dataRate, Signal: signalRate})}
}

// layout places the source in a corner of the square and the others at random,
// until all are connected. A link loses data frames by shadowing, and signalling
// only to collisions.
func layout(nodes int, rng *rand.Rand) (*topology.Topology, error) {
	const side, draws = diagonal / math.Sqrt2, 1000
	model := topology.GloMoSim(2.7, 6)
	model.MinDelivery = minDelivery
	for range draws {
		positions := make([]mesh.Position, nodes)
		for i := 1; i < nodes; i++ {
			positions[i] = mesh.Position{X: side * rng.Float64(), Y: side * rng.Float64()}
		}
		placed, err := topology.Place("square", positions, model)
		if err != nil {
			return nil, err
		}
		for i := 1; i < nodes && err == nil; i++ {
			err = placed.CheckPath(topology.Pair{To: topology.Index(i)}, dataRate)
		}
		if err != nil {
			continue
		}
		var links []topology.Link
		for _, l := range placed.Links {
			signal := l
			l.Rate, signal.Rate, signal.Delivery = dataRate, signalRate, 1
			links = append(links, l, signal)
		}
		t, err := topology.New(placed.Name, placed.Nodes, links)
		if err == nil {
			t.Propagation = placed.Propagation
		}
		return t, err
	}
	return nil, fmt.Errorf("%d nodes are too few to be connected in the square; use 10 or more", nodes)
}

// Trial is one layout under one protocol. Its groups are sent to one after another.
type Trial struct {
	Contender
	Nodes int
	// Members holds the size of each group, and Duration is each one's.
	Members  []int
	Duration time.Duration
	Seed     uint64
}

// Outcome holds the measures of section 7.6.2 for one group.
type Outcome struct {
	// Cost is the data transmissions for each packet sent, and Overhead all the
	// protocol's frames for each packet received.
	Delivery, Cost, Overhead, DelayMs float64
	// Reach holds, at n, the share of packets that reached at least n members.
	Reach []float64
}

// Run returns the outcome for each group. Trials of one seed have the same layout and members.
func (t Trial) Run(ctx context.Context) (outcomes []Outcome, err error) {
	rng := rand.New(rand.NewPCG(t.Seed, uint64(t.Nodes)))
	square, err := layout(t.Nodes, rng)
	if err != nil {
		return nil, err
	}
	s, err := sim.New(sim.Config{
		Topology: square, Rates: []mesh.Rate{signalRate, dataRate}, Multicast: t.factory.Name, Seed: t.Seed,
		Configure: func(_ sim.Index, c *node.Config) { c.ExtraMulticasts = []forwarder.MulticastFactory{t.factory} },
	})
	if err != nil {
		return nil, err
	}
	defer s.Close()
	run := func(d time.Duration) {
		for ; d > 0 && ctx.Err() == nil; d -= interval {
			s.Run(min(d, interval))
		}
	}
	run(sim.DefaultWarmUp)

	var frames int
	var copies map[uint32]int
	s.Tap(func(f *sim.Frame) {
		if f.Packets > 0 || f.Usage[wire.UseAck] > 0 {
			frames++
		}
	})
	// The payload of a flow's packet starts with its number.
	s.OnDelivery(func(_ sim.Index, packet []byte) { copies[binary.BigEndian.Uint32(packet[len(packet)-payload:])]++ })
	order := rng.Perm(t.Nodes - 1)
	for _, size := range t.Members {
		flow := sim.Flow{Size: payload, Interval: interval, Delay: joinTime}
		for _, i := range order[:size] {
			flow.Members = append(flow.Members, sim.Index(i+1))
		}
		running, err := s.AddFlow(flow)
		if err != nil {
			return nil, err
		}
		frames, copies = 0, map[uint32]int{}
		run(joinTime - time.Millisecond)
		s.Measure()
		run(t.Duration)
		all, r := s.Finish(), running.Result()
		packets := float64(r.Sent / size)
		o := Outcome{
			Delivery: float64(r.DeliveryRatio), Cost: float64(all.DataTransmissions) / packets,
			Overhead: float64(frames) / float64(r.Delivered), DelayMs: float64(r.DelayMs), Reach: reach(copies, size, packets),
		}
		outcomes = append(outcomes, o)
	}
	return outcomes, errors.Join(ctx.Err(), s.Faults().Err())
}

func reach(copies map[uint32]int, members int, packets float64) []float64 {
	shares := make([]float64, members+1)
	for _, count := range copies {
		for n := 1; n <= min(count, members); n++ {
			shares[n]++
		}
	}
	for n := range shares {
		shares[n] /= packets
	}
	shares[0] = 1
	return shares
}
