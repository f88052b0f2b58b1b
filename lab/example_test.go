package lab_test

import (
	"context"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/lab"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Toy passes each packet along the best path, once, with no acknowledgements.
// Its message is the next hop, the destination, a hop limit and the packet.
var Toy = forwarder.Factory{Name: "toy", Type: toyType, New: func(env *forwarder.Env) forwarder.Protocol {
	return &toy{env: env, paths: forwarder.NewETXTables(env)}
}}

const toyType wire.Type = 192

const maxHops, maxQueue = 16, 32

type toy struct {
	env    *forwarder.Env
	paths  *forwarder.Tables
	queues [mesh.MaxIfaces][]queued
}

type queued struct {
	next, to mesh.NodeID
	hops     uint8
	rate     mesh.Rate
	packet   *ratecontrol.Packet
}

func (t *toy) Send(_ mesh.Time, to mesh.NodeID, p *ratecontrol.Packet) { t.enqueue(to, maxHops, p) }

func (t *toy) enqueue(to mesh.NodeID, hops uint8, p *ratecontrol.Packet) {
	view := t.paths.To(to)
	if view == nil || len(view.Route().Candidates) == 0 || hops == 0 {
		t.drop(p, forwarder.DropNoRoute)
		return
	}
	route := view.Route()
	if len(t.queues[route.Iface]) == maxQueue {
		t.drop(p, forwarder.DropQueue)
		return
	}
	next := view.Graph.Node(route.Candidates[0].Node).ID
	t.queues[route.Iface] = append(t.queues[route.Iface], queued{next, to, hops - 1, route.Rate, p})
}

func (t *toy) drop(p *ratecontrol.Packet, cause forwarder.Drop) {
	t.env.Pool.Free(p)
	t.env.Node.Dropped(cause, 1)
}

// Fill is called when a radio has room for a frame.
func (t *toy) Fill(_ mesh.Time, b *wire.Builder) {
	queue := t.queues[b.Iface]
	if len(queue) == 0 {
		return
	}
	q := queue[0]
	t.queues[b.Iface] = slices.Delete(queue, 0, 1)
	header := append(wire.AppendID(wire.AppendID(b.Scratch(), q.next), q.to), q.hops)
	if !b.Add(toyType, wire.UseHeader, append(header, q.packet.Data...)) {
		t.drop(q.packet, forwarder.DropFull)
		return
	}
	b.Rate = q.rate
	b.Carried(wire.UseData, len(q.packet.Data))
	t.env.Pool.Free(q.packet)
}

// Receive is called on every node that hears the frame.
func (t *toy) Receive(now mesh.Time, _ *forwarder.Heard, message []byte) error {
	r := wire.NewReader(message)
	next, to, hops := r.ID(), r.ID(), r.Uint8()
	packet := r.Bytes(r.Len())
	if r.Err() != nil || next != t.env.ID {
		return r.Err()
	}
	if to == t.env.ID {
		t.env.Node.Deliver(now, packet)
		return nil
	}
	p := t.env.Pool.Copy(packet)
	if p == nil {
		return forwarder.ErrFull
	}
	t.env.Node.Relaying(p.Data)
	t.enqueue(to, hops, p)
	return nil
}

// With no acknowledgements there are no timers.
func (*toy) Piggyback(mesh.Time, *wire.Builder)     {}
func (*toy) Sent(mesh.Time, forwarder.SentFrame)    {}
func (*toy) Advance(mesh.Time)                      {}
func (*toy) Deadline(mesh.Time) mesh.Time           { return mesh.Never }
func (*toy) Flows(mesh.Time) []forwarder.FlowStatus { return nil }

// A protocol of another module carries pings over two hops. To run it on real
// interfaces, give it to daemon.Options and pass --protocol toy.
func Example() {
	result, err := lab.Simulate(context.Background(), lab.Scenario{
		Topology:  "chain:hops=2,delivery=1,skip=0",
		Protocols: []forwarder.Factory{Toy},
		Protocol:  "toy",
		Traffic:   lab.Ping,
		Duration:  5 * time.Second,
	})
	if err != nil {
		log.Fatal(err)
	}
	// It cannot repair a collision, so a few may be lost.
	fmt.Printf("over 90 of %d pings answered: %v\n", result.Sent, result.Delivered > 90)
	// Output: over 90 of 100 pings answered: true
}
