package soar

import "github.com/soarmesh/soarmesh/wire"

// skimStep covers the header of nearly every message.
const skimStep = 48

// Skim reveals, of a message that is still encrypted, all that parse reads and the first
// byte of each packet. The rest of a packet is revealed only if this node takes it.
func (n *node) Skim(raw []byte) {
	var m message
	head := raw[:0]
	for len(head) < len(raw) && len(m.packets) == 0 {
		head = raw[:min(len(head)+skimStep, len(raw))]
		n.reveal(head)
		_ = m.parse(head) // It finds the packets, and then that they are cut short.
	}
	for r := wire.NewReader(raw[len(head)-len(m.packets):]); r.Len() > 0; m.nextPacket(&r) {
		n.reveal(raw[len(raw)-r.Len():][:min(r.Len(), packetOverhead+1)])
	}
}

func (n *node) reveal(part []byte) {
	if host, ok := n.env.Node.(interface{ Reveal([]byte) }); ok {
		host.Reveal(part)
	}
}
