package daemon

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	maxCaptures = 4
	// tapDepth is how far a reader may fall behind before it misses frames.
	tapDepth = 256

	pcapMagic    = 0xa1b2c3d4
	pcapVersion  = 2 | 4<<16
	pcapRadiotap = 127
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
	// pcapgo would link all of gopacket's layers for these two headers.
	record := appendWords(nil, pcapMagic, pcapVersion, 0, 0, links.MaxPacket, pcapRadiotap)
	_, err := w.Write(record)
	for err == nil {
		select {
		case <-ctx.Done():
			return nil
		case c := <-t.full:
			size := uint32(len(c.packet))
			record = append(appendWords(record[:0], uint32(c.at.Unix()), uint32(c.at.Nanosecond()/1000), size, size), c.packet...)
			t.free <- c
			_, err = w.Write(record)
		}
	}
	return err
}

func appendWords(b []byte, words ...uint32) []byte {
	for _, word := range words {
		b = binary.LittleEndian.AppendUint32(b, word)
	}
	return b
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
