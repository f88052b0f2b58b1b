package live

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// Watch calls f for each transmission until stop is called. The medium waits
// for f, which must not call the lab.
func (l *Lab) Watch(f func(Transmission)) (stop func()) {
	l.air.lock()
	defer l.air.unlock()
	l.air.watchers = append(l.air.watchers, &f)
	return func() {
		l.air.lock()
		defer l.air.unlock()
		l.air.watchers = slices.DeleteFunc(l.air.watchers, func(w *func(Transmission)) bool { return w == &f })
	}
}

// capture writes each transmission to a pcap file, until finish is called.
func (l *Lab) capture(path string) (finish func() error, err error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, fmt.Errorf("cannot write the capture: %w", err)
	}
	// The buffer keeps its first error for Flush.
	buffer := bufio.NewWriterSize(file, 64<<10)
	pcap := pcapgo.NewWriter(buffer)
	_ = pcap.WriteFileHeader(1<<16, layers.LinkTypeIEEE80211Radio)
	var record []byte
	stop := l.Watch(func(t Transmission) {
		record = append(appendRadiotap(record[:0], t.Channel, t.Rate, 0, false), t.Frame...)
		_ = pcap.WritePacket(gopacket.CaptureInfo{Timestamp: l.air.start.Add(t.At), CaptureLength: len(record), Length: len(record)}, record)
	})
	return func() error {
		stop()
		return errors.Join(buffer.Flush(), file.Close())
	}, nil
}
