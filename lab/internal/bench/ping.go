package bench

import (
	"context"
	"errors"
	"net"
	"os"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"

	"github.com/soarmesh/soarmesh/lab/internal/live"
)

// pinger sends echo requests from a lab's source to its destination, by the clock.
// The ping program would give up without a route, and slows down while nothing
// answers, so an outage would count for less than its length.
type pinger struct {
	conn net.PacketConn
	to   net.Addr
	// series tells one series' replies from the last one's stragglers.
	series int
}

const (
	pingPayload = 56
	// replyWait is how long a series stays open after its last request.
	replyWait = time.Second
)

func newPinger(lab *live.Lab) (*pinger, error) {
	p := &pinger{to: &net.IPAddr{IP: lab.Destination.IPv4.AsSlice()}}
	return p, lab.Source.Do(func() (err error) {
		p.conn, err = net.ListenPacket("ip4:icmp", "")
		return err
	})
}

// seriesTime is how long ping takes.
func seriesTime(count int, interval time.Duration) time.Duration {
	return time.Duration(count-1)*interval + replyWait
}

// ping returns the round trips of the requests that were answered.
func (p *pinger) ping(ctx context.Context, count int, interval time.Duration) (rtts Samples, err error) {
	p.series++
	waiting := make(map[int]time.Time)
	buffer, start := make([]byte, mtu), time.Now()
	for sequence := range count {
		request := icmp.Message{Type: ipv4.ICMPTypeEcho, Body: &icmp.Echo{ID: p.series, Seq: sequence, Data: buffer[:pingPayload]}}
		data, err := request.Marshal(nil)
		next := start.Add(time.Duration(sequence+1) * interval)
		if sequence == count-1 {
			next = start.Add(seriesTime(count, interval))
		}
		if err := errors.Join(err, ctx.Err(), p.conn.SetDeadline(next)); err != nil {
			return nil, err
		}
		waiting[sequence] = time.Now()
		_, _ = p.conn.WriteTo(data, p.to) // A request with no route is a lost one.
		for {
			size, _, err := p.conn.ReadFrom(buffer)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				break
			} else if err != nil {
				return nil, err
			}
			if answered, ok := p.answers(buffer[:size]); ok && !waiting[answered].IsZero() {
				rtts = append(rtts, milliseconds(time.Since(waiting[answered])))
				delete(waiting, answered)
			}
		}
	}
	return rtts, nil
}

// answers returns the request of this series that a message replies to, if any.
func (p *pinger) answers(data []byte) (sequence int, ok bool) {
	message, err := icmp.ParseMessage(ipv4.ICMPTypeEchoReply.Protocol(), data)
	if err != nil || message.Type != ipv4.ICMPTypeEchoReply {
		return 0, false
	}
	echo, ok := message.Body.(*icmp.Echo)
	if !ok {
		return 0, false
	}
	return echo.Seq, echo.ID == p.series
}
