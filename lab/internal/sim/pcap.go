package sim

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/soarmesh/soarmesh/mesh"
)

// Capture writes what a listener in range of every radio would record, without MAC ACKs.
type Capture struct {
	out    *bufio.Writer
	writer *pcapgo.Writer
	buffer gopacket.SerializeBuffer
	err    error
}

// Capture starts a pcap file of radiotap frames, each stamped with the time at which it ended.
func (s *Sim) Capture(w io.Writer) *Capture {
	const snapLength = 1 << 16
	c := &Capture{out: bufio.NewWriter(w), buffer: gopacket.NewSerializeBuffer()}
	c.writer = pcapgo.NewWriter(c.out)
	c.err = c.writer.WriteFileHeader(snapLength, layers.LinkTypeIEEE80211Radio)
	s.Tap(func(f *Frame) {
		if c.err == nil && f.Rate != mesh.Wired {
			c.err = c.write(s.now, f)
		}
	})
	return c
}

// Flush writes what is buffered, and returns the first error.
func (c *Capture) Flush() error {
	if err := cmp.Or(c.err, c.out.Flush()); err != nil {
		return fmt.Errorf("writing the capture: %w", err)
	}
	return nil
}

func (c *Capture) write(now mesh.Time, f *Frame) error {
	if err := gopacket.SerializeLayers(c.buffer, gopacket.SerializeOptions{FixLengths: true}, radiotapOf(f), gopacket.Payload(f.Bytes)); err != nil {
		return err
	}
	data := c.buffer.Bytes()
	if f.Try > 1 {
		data[len(data)-len(f.Bytes)+1] |= byte(layers.Dot11FlagsRetry)
	}
	return c.writer.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(0, int64(now)), CaptureLength: len(data), Length: len(data)}, data)
}

func radiotapOf(f *Frame) *layers.RadioTap {
	present := layers.RadioTapPresentChannel
	values := layers.RadioTapNamespace{ChannelFrequency: 2407 + 5*layers.RadioTapChannelFrequency(f.Channel), ChannelFlags: layers.RadioTapChannelFlagsGhz2}
	if f.Channel == 14 {
		values.ChannelFrequency = 2484
	} else if f.Channel > 14 {
		values.ChannelFrequency, values.ChannelFlags = 5000+5*layers.RadioTapChannelFrequency(f.Channel), layers.RadioTapChannelFlagsGhz5
	}
	if f.Rate.DSSS() {
		values.ChannelFlags |= layers.RadioTapChannelFlagsCCK
	} else {
		values.ChannelFlags |= layers.RadioTapChannelFlagsOFDM
	}
	if index, ok := f.Rate.MCS(); ok {
		present |= layers.RadioTapPresentMCS
		values.MCS = layers.RadioTapMCS{MCS: index, Known: layers.RadioTapMCSKnownMCSIndex | layers.RadioTapMCSKnownBandwidth | layers.RadioTapMCSKnownGuardInterval}
	} else {
		present |= layers.RadioTapPresentRate
		values.Rate = layers.RadioTapRate(f.Rate)
	}
	return &layers.RadioTap{Present: []layers.RadioTapPresent{present}, RadioTapValues: []layers.RadioTapNamespace{values}}
}
