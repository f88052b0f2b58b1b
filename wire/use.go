package wire

// Use is what bytes on the air were spent on, for the airtime account.
type Use uint8

// The uses that a sender can tell apart. Only a receiver can see a duplicate.
const (
	UseHeader Use = iota
	UseData
	UseRetransmission
	UseAck
	UseProbe
	UseLinkState
)

// Usage counts a frame's bytes by their Use. It has room for later uses.
type Usage [8]int
