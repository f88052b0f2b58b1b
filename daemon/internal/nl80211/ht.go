package nl80211

// HTCapabilities is the field of 802.11n that says what a radio can do on a band.
type HTCapabilities uint16

// LDPC reports whether it has that code. The field speaks only of receiving, and
// mac80211 takes it for sending too.
func (c HTCapabilities) LDPC() bool { return c&0x0001 != 0 }

// Wide reports whether it has 40 MHz channels.
func (c HTCapabilities) Wide() bool { return c&0x0002 != 0 }

// SendsSTBC reports whether it can send one stream from two antennas.
func (c HTCapabilities) SendsSTBC() bool { return c&0x0080 != 0 }

// HearsSTBC reports whether it can receive such a stream, which needs only one.
func (c HTCapabilities) HearsSTBC() bool { return c&0x0300 != 0 }
