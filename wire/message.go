package wire

// Type says what a message is. Receivers skip the types that they do not know.
//
//	1 to 31     link state
//	32 to 63    the node itself
//	64 to 191   forwarding protocols, one type each
//	192 to 223  other modules' protocols
//	224 to 255  the lab's baselines
type Type uint8

// MessageOverhead is the size of a message's type and length.
const MessageOverhead = 3

// LinkState reports whether the type belongs to package linkstate.
func (t Type) LinkState() bool { return t >= 1 && t <= 31 }

// NextMessage splits the first message from a frame's body.
func NextMessage(body []byte) (t Type, message, rest []byte, err error) {
	r := NewReader(body)
	t = Type(r.Uint8())
	message = r.Bytes(int(r.Uint16()))
	return t, message, r.rest, r.Err()
}
