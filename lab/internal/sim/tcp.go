package sim

import (
	"bytes"
	"errors"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"sync"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/soarmesh/soarmesh/mesh"
)

// patternSize is prime, so that no whole number of segments is a period of a stream.
const patternSize = 65521

// pattern is what payloads are cut from, twice over so that a cut need not wrap.
var pattern = sync.OnceValue(func() []byte {
	period := make([]byte, patternSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(period)
	return bytes.Repeat(period, 2)
})

// Stream is what a TCP flow's receiver has read since the flow began.
type Stream struct {
	Bytes int64 `json:"bytes"`
	// Checksum is the CRC-32C of those bytes, and Intact says that they are the ones sent.
	Checksum uint32 `json:"crc32c"`
	Intact   bool   `json:"intact"`
}

// connection is a bulk transfer with CUBIC and SACK.
type connection struct {
	flow                     *Running
	client, server           *netstack
	sender, listener, reader tcpip.Endpoint
	cubic                    *linuxCubic
	dialled, closed          bool
	written                  int64
	stream                   Stream
}

func newConnection(f *Running) (*connection, error) {
	c := &connection{flow: f, stream: Stream{Intact: true}}
	var errs [5]error
	c.client, errs[0] = newNetstack(f, &f.forward, c.pump)
	c.server, errs[1] = newNetstack(f, &f.back, c.pump)
	c.server.write = newAckDelayer(f.sim, c.server.send).write
	c.sender, errs[2] = c.client.bind(f.port)
	if c.listener, errs[3] = c.server.bind(f.port); errs[3] == nil {
		errs[4] = stackError("starting the listener", c.listener.Listen(2))
	}
	if err := errors.Join(errs[:]...); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// Done reports whether a TCP flow has delivered all its Bytes, or another all its Packets' sending.
func (f *Running) Done() bool {
	if f.tcp != nil {
		return f.Bytes > 0 && f.tcp.stream.Bytes == f.Bytes
	}
	return f.ends != mesh.Never
}

func (c *connection) receive(at Index, packet []byte) {
	if c.closed {
		return
	}
	if at == c.flow.From {
		c.client.inject(packet)
	} else {
		c.server.inject(packet)
	}
	c.pump()
}

// pump does whatever either application can do now.
func (c *connection) pump() {
	f := c.flow
	if c.closed {
		return
	}
	if !c.dialled {
		// The only answer is that connecting has started.
		_ = c.sender.Connect(fullAddress(f.Destination, f.port))
		c.dialled = true
	}
	if c.cubic == nil && tcp.EndpointState(c.sender.State()) == tcp.StateEstablished {
		var err error
		c.cubic, err = correctCubic(c.sender)
		f.sim.fail(err)
	}
	if c.reader == nil {
		c.reader, _, _ = c.listener.Accept(nil)
	}
	for c.reader != nil {
		if _, err := c.reader.Read(c, tcpip.ReadOptions{}); err != nil {
			break
		}
	}
	for c.unwritten() > 0 && c.sender.Readiness(waiter.WritableEvents) != 0 {
		chunk := pattern()[c.written%patternSize:][:min(c.unwritten(), patternSize)]
		n, err := c.sender.Write(bytes.NewReader(chunk), tcpip.WriteOptions{Atomic: true})
		if c.written += n; err != nil {
			break
		}
	}
	c.client.flush()
	c.server.flush()
}

// unwritten returns how much the sending application has ready.
func (c *connection) unwritten() int64 {
	f, ready := c.flow, int64(math.MaxInt64)
	if f.ends != mesh.Never {
		return 0
	}
	if f.Interval > 0 {
		ready = int64(f.ticks) * int64(f.Size)
	}
	if f.Bytes > 0 {
		ready = min(ready, f.Bytes)
	}
	return ready - c.written
}

// Write is the receiving application.
func (c *connection) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0; {
		n := min(len(rest), patternSize)
		c.stream.Intact = c.stream.Intact && bytes.HasPrefix(pattern()[c.stream.Bytes%patternSize:], rest[:n])
		c.stream.Bytes, rest = c.stream.Bytes+int64(n), rest[n:]
	}
	c.stream.Checksum = crc32.Update(c.stream.Checksum, castagnoli, data)
	if c.flow.progressed(len(data)); c.flow.Done() {
		c.flow.Stop()
	}
	return len(data), nil
}

func (c *connection) close() {
	if c.closed {
		return
	}
	c.closed = true
	// Closing starts timers and wakes the stack's goroutines, so one stack at a time.
	for _, n := range []*netstack{c.client, c.server} {
		n.stack.Destroy()
		n.link.Close()
	}
}
