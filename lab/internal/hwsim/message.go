package hwsim

import (
	"encoding/binary"
	"iter"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/mesh"
)

// Messages are built by hand, in reused buffers: the medium shares a slow CPU
// with the nodes, and sends one message for each receiver of each frame.

type command uint8

const (
	cmdRegister command = 1
	cmdFrame    command = 2
	cmdTxInfo   command = 3
	cmdNewRadio command = 4
)

type attribute uint16

const (
	attrReceiver       attribute = 1
	attrTransmitter    attribute = 2
	attrFrame          attribute = 3
	attrFlags          attribute = 4
	attrRxRate         attribute = 5
	attrSignal         attribute = 6
	attrTxInfo         attribute = 7
	attrCookie         attribute = 8
	attrDestroyOnClose attribute = 16
	attrFrequency      attribute = 19
	attrTxInfoFlags    attribute = 21
	attrPermanentAddr  attribute = 22
)

const (
	flagWantsStatus = 1
	flagNoAck       = 2
	flagAcked       = 4
	// In attrTxInfoFlags: the rate's index is an HT MCS.
	rateIsMCS = 8

	genericHeader = 4
	minFrame      = 10
)

var native = binary.NativeEndian

// The radios' table of legacy rates. Above 2.4 GHz it lacks the DSSS ones.
var legacyRates = append(mesh.DSSSRates(), mesh.OFDMRates()...)

// Frequency is in MHz.
type Frequency uint32

func (f Frequency) rates() []mesh.Rate {
	if f < 2500 {
		return legacyRates
	}
	return legacyRates[len(mesh.DSSSRates()):]
}

// rateIndex returns the place of a rate in the band's table. The protocol cannot
// report an HT rate to a receiver, so that becomes the fastest one no faster.
func (f Frequency) rateIndex(rate mesh.Rate) (index uint32) {
	for i, r := range f.rates() {
		if r == rate {
			return uint32(i)
		}
		if !r.DSSS() && r.Mbps() <= rate.Mbps() {
			index = uint32(i)
		}
	}
	return index
}

// Ticket is what the kernel needs in order to close a transmission.
type Ticket struct {
	Radio     [6]byte
	Frequency Frequency
	Chain     Chain
	cookie    uint64
	flags     uint32
}

// Frame is what a radio wants to send.
type Frame struct {
	Ticket
	Data []byte
	Rate mesh.Rate
}

// WantsAck reports whether the sender will wait for a MAC ACK.
func (t Ticket) WantsAck() bool { return t.flags&flagNoAck == 0 }

// Injected reports whether the frame came from a monitor interface. The kernel asks
// for the status of its own frames only if they are to be acknowledged.
func (t Ticket) Injected() bool { return t.flags&flagWantsStatus != 0 && !t.WantsAck() }

// records yields the kind and body of each netlink message or attribute in b.
func records(b []byte, header int, read func([]byte) (size int, kind uint16)) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= header {
			size, kind := read(b)
			if size < header || size > len(b) || !yield(kind, b[header:size]) {
				return
			}
			b = b[min(align(size), len(b)):]
		}
	}
}

func messages(b []byte) iter.Seq2[uint16, []byte] {
	return records(b, unix.NLMSG_HDRLEN, func(b []byte) (int, uint16) { return int(native.Uint32(b)), native.Uint16(b[4:]) })
}

func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return records(b, unix.NLA_HDRLEN, func(b []byte) (int, uint16) { return int(native.Uint16(b)), native.Uint16(b[2:]) })
}

func align(size int) int { return (size + 3) &^ 3 }

func parseFrame(body []byte) (f Frame, ok bool) {
	if len(body) < genericHeader || command(body[0]) != cmdFrame {
		return f, false
	}
	var pairs, triples []byte
	for kind, value := range attributes(body[genericHeader:]) {
		switch kind := attribute(kind); {
		case kind == attrFrame:
			f.Data = value
		case kind == attrTransmitter && len(value) == 6:
			f.Radio = [6]byte(value)
		case kind == attrFlags && len(value) == 4:
			f.flags = native.Uint32(value)
		case kind == attrFrequency && len(value) == 4:
			f.Frequency = Frequency(native.Uint32(value))
		case kind == attrCookie && len(value) == 8:
			f.cookie = native.Uint64(value)
		case kind == attrTxInfo:
			pairs = value
		case kind == attrTxInfoFlags:
			triples = value
		}
	}
	f.Chain = parseChain(f.Frequency, pairs, triples)
	f.Rate = f.Chain[0].rate
	return f, len(f.Data) >= minFrame
}

// batch is a run of messages for one system call.
type batch struct {
	b     []byte
	start int
}

func (m *batch) begin(family uint16, flags uint16, cmd command) {
	m.start = len(m.b)
	m.b = native.AppendUint32(m.b, 0)
	m.b = native.AppendUint16(m.b, family)
	m.b = native.AppendUint16(m.b, unix.NLM_F_REQUEST|flags)
	m.b = append(m.b, 0, 0, 0, 0, 0, 0, 0, 0, byte(cmd), 1, 0, 0)
	m.seal()
}

func (m *batch) seal() { native.PutUint32(m.b[m.start:], uint32(len(m.b)-m.start)) }

func (m *batch) put(kind attribute, value []byte) {
	m.b = native.AppendUint16(m.b, uint16(unix.NLA_HDRLEN+len(value)))
	m.b = native.AppendUint16(m.b, uint16(kind))
	m.b = append(m.b, value...)
	m.b = append(m.b, make([]byte, align(len(value))-len(value))...)
	m.seal()
}

func (m *batch) put32(kind attribute, value uint32) {
	var b [4]byte
	native.PutUint32(b[:], value)
	m.put(kind, b[:])
}
