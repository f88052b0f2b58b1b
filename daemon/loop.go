package daemon

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/host"
	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// Sources below this are the interfaces.
	tunSource rawio.Source = mesh.MaxIfaces
	// The sources from this on are their outlets.
	outletSource rawio.Source = 2 * mesh.MaxIfaces
	// burst bounds what one source can do in one turn, so a flood starves nothing.
	burst = 64
	// maxHostPacket is above any MTU, so the node sees that a packet is too big.
	maxHostPacket = 4096
)

var errStopped = errors.New("soard is stopping")

// loop owns the node and the ports. Only its goroutine touches them; all others
// go through do. It never blocks but to wait, never logs, and allocates nothing
// for a packet.
type loop struct {
	node   *node.Node
	poller *rawio.Poller
	tun    rawio.FD
	ports  []*port

	batch  *rawio.Batch
	packet []byte
	// due is the node's deadline as of the last turn.
	due        mesh.Time
	delivered  bool
	hostErrors uint64

	taps         []*tap
	captureDrops uint64

	calls   chan func(now mesh.Time)
	stop    bool
	stopped chan struct{}

	routesVersion uint64
	routes        atomic.Pointer[[]node.Route]
	routesChanged wakeup
}

// port is an interface as the loop sees it.
type port struct {
	*links.Port
	// broken tells the interface's keeper that the socket has died.
	broken wakeup
}

// wakeup wakes a goroutine without ever blocking the sender.
type wakeup chan struct{}

func newWakeup() wakeup { return make(wakeup, 1) }

func (s wakeup) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func newLoop(poller *rawio.Poller, tun rawio.FD) *loop {
	return &loop{
		poller: poller, tun: tun, batch: rawio.NewBatch(links.MaxPacket), packet: make([]byte, maxHostPacket),
		calls: make(chan func(mesh.Time), 8), stopped: make(chan struct{}), routesChanged: newWakeup(),
	}
}

// do runs f in the loop, between two turns, and waits for it. If it returns an
// error, f has not run and never will.
func (l *loop) do(ctx context.Context, f func(now mesh.Time)) error {
	done := make(chan struct{})
	select {
	case l.calls <- func(now mesh.Time) { f(now); close(done) }:
	case <-l.stopped:
		return errStopped
	case <-ctx.Done():
		return ctx.Err()
	}
	l.poller.Wake()
	select {
	case <-done:
		return nil
	case <-l.stopped:
		return errStopped
	}
}

func (l *loop) run() error {
	defer close(l.stopped)
	if err := l.poller.Add(l.tun, tunSource); err != nil {
		return fmt.Errorf("watching %s: %w", host.Name, err)
	}
	for deadline := mesh.Time(0); !l.stop; {
		ready, err := l.poller.Wait(deadline)
		if err == nil {
			deadline, err = l.turn(ready)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// turn takes in all that is ready before it pulls a frame, so that the frame
// reflects the latest ACKs. It returns the next deadline.
func (l *loop) turn(ready rawio.Ready) (mesh.Time, error) {
	for _, p := range l.ports {
		// An answer must find its frame reported already.
		if ready.Has(outletSource + rawio.Source(p.Iface)) {
			now := l.poller.Now()
			p.Drain(now)
			l.release(now, p)
		}
		if ready.Has(rawio.Source(p.Iface)) {
			l.receive(p)
		}
	}
	now := l.poller.Now()
	// The kernel answers a ping or a TCP segment within the write, and its
	// answer can then share a frame with the node's own ACK.
	if ready.Has(tunSource) || l.delivered {
		if err := l.readHost(now); err != nil {
			return 0, err
		}
	}
	for _, p := range l.ports {
		l.release(now, p)
	}
	if now >= l.due {
		l.node.Advance(now)
	}
	deadline := mesh.Never
	for _, p := range l.ports {
		deadline = min(deadline, l.transmit(now, p))
	}
	l.publishRoutes()
	if ready.Woken() {
		// One call a turn, and after the radios are fed: a call may be slow.
		select {
		case f := <-l.calls:
			f(l.poller.Now())
			l.poller.Wake()
		default:
		}
	}
	l.due = l.node.Deadline()
	return min(deadline, l.due), nil
}

func (l *loop) receive(p *port) {
	for n, total := rawio.BatchSize, 0; p.Up() && n == rawio.BatchSize && total < burst; total += n {
		var errno unix.Errno
		n, errno = l.batch.Read(p.Socket.FD)
		now := l.poller.Now()
		if errno != 0 && errno != unix.EAGAIN && errno != unix.EINTR {
			l.fail(now, p)
		}
		for i := range n {
			if frame, rx, ok := p.Accept(now, l.batch.Packet(i)); ok {
				l.node.Receive(now, rx, frame)
			} else {
				l.release(now, p)
			}
		}
	}
}

func (l *loop) readHost(now mesh.Time) error {
	l.delivered = false
	for range burst {
		n, errno := l.tun.Read(l.packet)
		if errno == unix.EAGAIN || errno == unix.EINTR {
			break
		} else if errno != 0 {
			return fmt.Errorf("reading %s: %w; another program has deleted it, so start soard again", host.Name, errno)
		}
		l.node.Send(now, l.packet[:min(n, len(l.packet))])
	}
	return nil
}

// Deliver hands a packet from the node to the host.
func (l *loop) Deliver(packet []byte) {
	l.delivered = true
	if l.tun.Write(packet) != 0 {
		l.hostErrors++
	}
}

func (l *loop) release(now mesh.Time, p *port) {
	for p.Card.Release(now) {
		l.node.Sent(now, p.Iface, false)
	}
	for v, ok := p.Queue.Release(now); ok; v, ok = p.Queue.Release(now) {
		l.node.Report(now, forwarder.SentFrame{Iface: p.Iface, Counter: v.Counter, Acked: v.Acked, Tries: v.Tries})
	}
}

// transmit fills a card, and returns when to look at it again.
func (l *loop) transmit(now mesh.Time, p *port) mesh.Time {
	if !p.Up() {
		return mesh.Never
	}
	for range burst {
		t, ok := l.node.Pull(now, p.Iface)
		if !ok {
			return min(p.Card.Deadline(), p.Queue.Deadline())
		}
		if !p.Send(now, t) {
			l.fail(now, p)
			break
		}
		l.release(now, p)
	}
	return now
}

func (l *loop) publishRoutes() {
	if routes, version := l.node.Routes(); version != l.routesVersion {
		routes := routes // Only a change moves it to the heap.
		l.routesVersion = version
		l.routes.Store(&routes)
		l.routesChanged.raise()
	}
}

func (l *loop) attach(now mesh.Time, p *port, s links.Socket) error {
	if err := l.poller.Add(s.FD, rawio.Source(p.Iface)); err != nil {
		return err
	}
	p.Socket = s
	if o, source := s.Outlet, outletSource+rawio.Source(p.Iface); o != nil {
		if err := errors.Join(l.poller.AddOutput(o.Broadcast, source), l.poller.AddOutput(o.Unicast, source)); err != nil {
			l.detach(now, p)
			return err
		}
	}
	l.node.SetFrameLimit(now, p.Iface, s.FrameLimit)
	l.node.SetInterfaceUp(now, p.Iface, true)
	return nil
}

func (l *loop) detach(now mesh.Time, p *port) {
	if p.Up() {
		l.poller.Remove(p.Socket.FD)
	}
	if o := p.Socket.Outlet; o != nil {
		l.poller.Remove(o.Broadcast)
		l.poller.Remove(o.Unicast)
	}
	p.Detach()
	l.node.SetInterfaceUp(now, p.Iface, false)
}

func (l *loop) fail(now mesh.Time, p *port) {
	l.detach(now, p)
	p.broken.raise()
}
