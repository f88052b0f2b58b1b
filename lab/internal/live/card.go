package live

import (
	"encoding/binary"

	"github.com/soarmesh/soarmesh/lab/internal/hwsim"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/netpoll"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Offsets in an 802.11 frame.
const (
	receiverAt = 4
	senderAt   = 10
	headerSize = 24
)

// Together these stay under the 200 frames at which hwsim drops half of them.
const (
	maxVoice = 48
	maxOther = 128
)

type packet struct {
	data   []byte
	rate   mesh.Rate
	ticket hwsim.Ticket
	// held is the count of its card's that it is in.
	held *int
}

// card is one interface: a hwsim radio, a radiotap TAP, or a cable's TAP.
type card struct {
	node    *Node
	station medium.Station
	channel mesh.Channel
	mac     [6]byte
	tap     *netpoll.File

	// voice and other count the frames that the medium holds.
	voice, other int
	beacon       *packet
	beaconAt     mesh.Time
	buffer       []byte
}

func (c *card) wired() bool { return c.channel == topology.Cable }

// admit counts a frame in, if its class has room. hwsim never pushes back, and a
// frame that is refused gets no status, since a failure would count against the link.
func (c *card) admit(p *packet, class medium.Class) bool {
	held, limit := &c.other, maxOther
	if class == medium.Voice {
		held, limit = &c.voice, maxVoice
	}
	if *held == limit {
		return false
	}
	*held++
	p.held = held
	return true
}

// write hands a frame to a TAP. It fails while the interface is down or gone,
// when a real card would hear nothing either.
func (c *card) write(frame medium.Frame[*packet], signal wire.Signal, echo bool) {
	c.buffer = c.buffer[:0]
	if !c.wired() {
		c.buffer = appendRadiotap(c.buffer, c.channel, frame.Rate, signal, echo)
	}
	c.buffer = append(c.buffer, frame.Payload.data...)
	_ = c.tap.Write(c.buffer)
}

func isGroup(mac [6]byte) bool { return mac[0]&1 != 0 }

func isData(frame []byte) bool {
	const typeMask, typeData = 0x0c, 0x08
	return frame[0]&typeMask == typeData
}

// classOf goes by a frame's TID. So that a saturated kernel mesh does not lose its
// routes behind its own data, its management and group frames count as voice.
func classOf(frame []byte, injected bool) medium.Class {
	const (
		qos, fourAddresses           = 0x80, 0x03
		firstVideoTID, firstVoiceTID = 4, 6
	)
	qosAt := headerSize
	if frame[1]&fourAddresses == fourAddresses {
		qosAt += 6
	}
	var tid byte
	if isData(frame) && frame[0]&qos != 0 && len(frame) > qosAt {
		tid = frame[qosAt] & 7
	}
	switch {
	case tid >= firstVoiceTID, !injected && (!isData(frame) || isGroup([6]byte(frame[receiverAt:]))):
		return medium.Voice
	case tid >= firstVideoTID:
		return medium.Video
	}
	return medium.BestEffort
}

// appendRadiotap writes the header of a frame that was heard, or of an echo.
func appendRadiotap(b []byte, channel mesh.Channel, rate mesh.Rate, signal wire.Signal, echo bool) []byte {
	const (
		hasFlags, hasRate, hasChannel, hasSignal, hasTxFlags, hasMCS = 1 << 1, 1 << 2, 1 << 3, 1 << 5, 1 << 15, 1 << 19
		cck, ofdm, band2, band5                                      = 0x20, 0x40, 0x80, 0x100
		noAck, knownMCS                                              = 0x08, 0x07
	)
	le, start := binary.LittleEndian, len(b)
	present := uint32(hasFlags | hasChannel)
	frequency, kind := 2407+5*uint16(channel), uint16(band2)
	if channel == 14 {
		frequency = 2484
	} else if channel > 14 {
		frequency, kind = 5000+5*uint16(channel), band5
	}
	if rate.DSSS() {
		kind |= cck
	} else {
		kind |= ofdm
	}
	b = append(b, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0) // The fixed part, no flags, and the rate or padding.
	index, ht := rate.MCS()
	if !ht {
		present, b[start+9] = present|hasRate, byte(rate)
	}
	b = le.AppendUint16(le.AppendUint16(b, frequency), kind)
	if echo {
		present, b = present|hasTxFlags, le.AppendUint16(b, noAck)
	} else if signal != 0 {
		present, b = present|hasSignal, append(b, byte(signal))
	}
	if ht {
		present, b = present|hasMCS, append(b, knownMCS, 0, index)
	}
	le.PutUint16(b[start+2:], uint16(len(b)-start))
	le.PutUint32(b[start+4:], present)
	return b
}
