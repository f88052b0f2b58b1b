package node

import (
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/wire"
)

// skimmer is a protocol that has only what it reads of a message decrypted. Skim comes
// before Receive, and both pass each part to the node's Reveal first.
type skimmer interface{ Skim(message []byte) }

func (s *services) Reveal(part []byte) { s.sealer.Reveal(part) }

func (n *Node) open(frame []byte) (wire.Header, []byte, error) {
	if n.cfg.Skim {
		return n.sealer.Skim(frame)
	}
	return n.sealer.Open(frame)
}

// reveal decrypts what a protocol needs of its message.
func (n *Node) reveal(p forwarder.Protocol, message []byte) {
	if !n.cfg.Skim {
		return
	}
	if s, ok := p.(skimmer); ok {
		s.Skim(message)
	} else {
		n.sealer.Reveal(message)
	}
}
