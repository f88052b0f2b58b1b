package live

import (
	"encoding/binary"
	"slices"

	"github.com/soarmesh/soarmesh/lab/internal/hwsim"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/netpoll"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Offsets in an 802.11 frame.
const (
	receiverAt   = 4
	headerSize   = 24
	capabilityAt = headerSize + 10 // Of a beacon.
)

// Together the queues stay under the 200 frames at which hwsim drops half of them.
const (
	maxUrgent = 48
	maxBulk   = 128
)

type packet struct {
	data   []byte
	rate   mesh.Rate
	ticket hwsim.Ticket
}

// card is one interface: a hwsim radio, a radiotap TAP, or a cable's TAP.
//
// hwsim has no queues of its own and never pushes back. So that a saturated
// kernel mesh does not lose its routes behind its own data, management, group
// and voice frames go first. Frames dropped here get no status, since a failure
// would count against the link.
type card struct {
	node    *Node
	station medium.Station
	channel mesh.Channel
	mac     [6]byte
	tap     *netpoll.File

	urgent, bulk []*packet
	buffer       []byte
}

func (c *card) wired() bool { return c.channel == topology.Cable }

func (c *card) push(p *packet) bool {
	queue, limit := &c.bulk, maxBulk
	if c.tap == nil && isUrgent(p.data) {
		queue, limit = &c.urgent, maxUrgent
	}
	if len(*queue) == limit {
		return false
	}
	*queue = append(*queue, p)
	return true
}

func (c *card) pop() *packet {
	for _, queue := range [...]*[]*packet{&c.urgent, &c.bulk} {
		if len(*queue) > 0 {
			p := (*queue)[0]
			*queue = slices.Delete(*queue, 0, 1)
			return p
		}
	}
	return nil
}

// write hands a frame to a TAP. It fails while the interface is down or gone,
// when a real card would hear nothing either.
func (c *card) write(p *packet, signal wire.Signal, echo bool) {
	c.buffer = c.buffer[:0]
	if !c.wired() {
		c.buffer = appendRadiotap(c.buffer, c.channel, p.rate, signal, echo)
	}
	c.buffer = append(c.buffer, p.data...)
	_ = c.tap.Write(c.buffer)
}

func isGroup(mac [6]byte) bool { return mac[0]&1 != 0 }

func isUrgent(frame []byte) bool {
	const (
		typeMask, typeData = 0x0c, 0x08
		qos, fourAddresses = 0x80, 0x03
		firstVoiceTID      = 6
	)
	if frame[0]&typeMask != typeData || isGroup([6]byte(frame[receiverAt:])) {
		return true
	}
	qosAt := headerSize
	if frame[1]&fourAddresses == fourAddresses {
		qosAt += 6
	}
	return frame[0]&qos != 0 && len(frame) > qosAt && frame[qosAt]&7 >= firstVoiceTID
}

func isIBSSBeacon(frame []byte) bool {
	const beacon, ibss = 0x80, 0x02
	return len(frame) > capabilityAt && frame[0] == beacon && frame[capabilityAt]&ibss != 0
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
