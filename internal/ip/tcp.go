package ip

import (
	"bytes"
	"encoding/binary"
)

const (
	tcpHeaderSize = 20
	tcpFlagACK    = 0x10
)

// The only options of an ACK that may be dropped: two no-ops and a timestamp.
var timestampOption = []byte{1, 1, 8, 10}

// Supersedes reports whether newer makes older needless: both are bare ACKs of one
// TCP connection, and newer acknowledges more. An ACK with any other flag or
// option, a SACK above all, says something of its own; so does a duplicate.
func Supersedes(newer, older []byte) bool {
	a, ok := bareAck(newer)
	if !ok {
		return false
	}
	b, ok := bareAck(older)
	return ok && a.Source == b.Source && a.Destination == b.Destination &&
		bytes.Equal(a.Payload[:8], b.Payload[:8]) && // The ports and the sequence number.
		int32(binary.BigEndian.Uint32(a.Payload[8:])-binary.BigEndian.Uint32(b.Payload[8:])) > 0
}

func bareAck(packet []byte) (Header, bool) {
	h, err := Parse(packet)
	segment := h.Payload
	if err != nil || h.Protocol != TCP || h.Fragment || len(segment) < tcpHeaderSize ||
		int(segment[12]) != len(segment)/4<<4 || len(segment)%4 != 0 || segment[13] != tcpFlagACK {
		return h, false
	}
	options := segment[tcpHeaderSize:]
	return h, len(options) == 0 || len(options) == 12 && bytes.HasPrefix(options, timestampOption)
}
