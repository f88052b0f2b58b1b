package daemon

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/soarmesh/soarmesh/internal/radio"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	maxCaptures = 4
	// tapDepth is how far a reader may fall behind before it misses frames.
	tapDepth = 256
)

type captured struct {
	at     time.Time
	packet []byte
}

// tap passes a fixed stock of buffers between the loop and one reader.
type tap struct{ free, full chan captured }

// Capture writes every frame that the node sends or receives, still sealed.
func (d *daemon) Capture(ctx context.Context, w io.Writer) error {
	l, t := d.loop, &tap{make(chan captured, tapDepth), make(chan captured, tapDepth)}
	for range tapDepth {
		t.free <- captured{}
	}
	room := false
	if err := l.do(ctx, func(mesh.Time) {
		if room = len(l.taps) < maxCaptures; room {
			l.setTaps(append(l.taps, t))
		}
	}); err != nil {
		return err
	}
	if !room {
		return fmt.Errorf("%d captures are running already; stop one", maxCaptures)
	}
	defer func() {
		_ = l.do(context.Background(), func(mesh.Time) {
			l.setTaps(slices.DeleteFunc(l.taps, func(other *tap) bool { return other == t }))
		})
	}()
	pcap := pcapgo.NewWriter(w)
	err := pcap.WriteFileHeader(radio.MaxPacket, layers.LinkTypeIEEE80211Radio)
	for err == nil {
		select {
		case <-ctx.Done():
			return nil
		case c := <-t.full:
			err = pcap.WritePacket(gopacket.CaptureInfo{Timestamp: c.at, CaptureLength: len(c.packet), Length: len(c.packet)}, c.packet)
			t.free <- c
		}
	}
	return err
}

func (l *loop) setTaps(taps []*tap) {
	l.taps = taps
	for _, p := range l.ports {
		if p.Tap = nil; len(taps) > 0 {
			p.Tap = l.capture
		}
	}
}

func (l *loop) capture(head, tail []byte) {
	for _, t := range l.taps {
		select {
		case c := <-t.free:
			t.full <- captured{time.Now(), append(append(c.packet[:0], head...), tail...)}
		default:
			l.captureDrops++
		}
	}
}
