package live

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"time"
)

// Reply is the answer to one ping.
type Reply struct {
	Sequence int
	// At is when it came, by the wall clock of the lab.
	At  time.Time
	RTT time.Duration
}

// Pings is the outcome of a run of ping.
type Pings struct {
	Sent, Duplicates int
	Replies          []Reply
}

var (
	pingReply   = regexp.MustCompile(`(?m)^\[(\d{1,11})\.(\d{6})\] \d+ bytes from .* icmp_seq=(\d+) .*time=([\d.]+) ms( \(DUP!\))?`)
	pingSummary = regexp.MustCompile(`(\d+) packets transmitted`)
)

// Ping sends count echo requests, and then waits a moment for late replies.
func (n *Node) Ping(ctx context.Context, to netip.Addr, count int, interval time.Duration) (Pings, error) {
	// With a count, ping waits only twice the longest round trip so far. So it
	// is left running for one more second, whose requests do not count.
	extra := int((time.Second + interval - 1) / interval)
	out, err := n.Run(ctx, "ping", "-n", "-D", "-W", "1", "-c", strconv.Itoa(count+extra),
		"-i", strconv.FormatFloat(interval.Seconds(), 'f', -1, 64), to.String())
	pings, ok := ParsePings(out, count)
	switch {
	case ctx.Err() != nil || n.lab.Err() != nil:
		return pings, err
	case !ok:
		return pings, errors.Join(ErrNoPings, err)
	}
	return pings, nil // It also fails when nothing is answered.
}

// ErrNoPings means that ping gave up, as it does if there is no route at its start.
var ErrNoPings = errors.New("ping did not run")

// ParsePings reads the output of ping -D, as far as the request numbered count.
func ParsePings(text string, count int) (pings Pings, finished bool) {
	number := func(digits string) int64 {
		n, _ := strconv.ParseInt(digits, 10, 64)
		return n
	}
	for _, m := range pingReply.FindAllStringSubmatch(text, -1) {
		rtt, _ := time.ParseDuration(m[4] + "ms")
		switch sequence := number(m[3]); {
		case sequence > int64(count):
		case m[5] != "":
			pings.Duplicates++
		default:
			pings.Replies = append(pings.Replies, Reply{int(sequence), time.Unix(number(m[1]), 1000*number(m[2])), rtt})
		}
	}
	summary := pingSummary.FindStringSubmatch(text)
	if summary == nil {
		return pings, false
	}
	pings.Sent = int(min(number(summary[1]), int64(count)))
	return pings, true
}

// Reach waits until the node gets an answer from an address.
func (n *Node) Reach(ctx context.Context, to netip.Addr, limit time.Duration) error {
	for start := time.Now(); time.Since(start) < limit; {
		if _, err := n.Run(ctx, "ping", "-n", "-c", "1", "-W", "1", to.String()); err == nil {
			return nil
		}
		if err := n.lab.Sleep(ctx, 250*time.Millisecond); err != nil {
			return err
		}
	}
	return fmt.Errorf("%s got no answer from %s in %s", n.Name, to, limit)
}

// Transfer is a run of bytes sent by TCP.
type Transfer struct {
	From, To *Node
	// Address is one of To's. The default is its IPv4.
	Address netip.Addr
	Size    int
	// Progress, if set, is told how many bytes have arrived.
	Progress func(received int)
}

// Run returns how long the bytes took, or an error if their checksum was wrong.
func (t Transfer) Run(ctx context.Context) (time.Duration, error) {
	if !t.Address.IsValid() {
		t.Address = t.To.IPv4
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(t.To.lab.ctx, func() { cancel(t.To.lab.Err()) })()
	var listener *net.TCPListener
	if err := t.To.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(t.Address, 0)))
		return err
	}); err != nil {
		return 0, err
	}
	context.AfterFunc(ctx, func() { listener.Close() })

	start := time.Now()
	var sender net.Conn
	if err := t.From.Do(func() (err error) {
		sender, err = new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
		return err
	}); err != nil {
		return 0, err
	}
	context.AfterFunc(ctx, func() { sender.Close() })
	sent := make(chan []byte, 1)
	go func() {
		sum := sha256.New()
		if _, err := io.CopyN(io.MultiWriter(sender, sum), rand.NewChaCha8([32]byte{}), int64(t.Size)); err != nil {
			cancel(err)
		}
		sender.Close()
		sent <- sum.Sum(nil)
	}()
	received, err := t.receive(ctx, listener)
	if err != nil {
		return 0, fmt.Errorf("TCP from %s to %s: %w", t.From.Name, t.To.Name, errors.Join(context.Cause(ctx), err))
	}
	if !bytes.Equal(received, <-sent) {
		return 0, fmt.Errorf("TCP from %s to %s: the checksum is wrong", t.From.Name, t.To.Name)
	}
	return time.Since(start), nil
}

func (t Transfer) receive(ctx context.Context, listener net.Listener) ([]byte, error) {
	conn, err := listener.Accept()
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	sum, buffer := sha256.New(), make([]byte, 16<<10)
	for total := 0; ; {
		n, err := conn.Read(buffer)
		if errors.Is(err, io.EOF) {
			return sum.Sum(nil), nil
		}
		if err != nil {
			return nil, err
		}
		sum.Write(buffer[:n])
		if total += n; t.Progress != nil {
			t.Progress(total)
		}
	}
}
