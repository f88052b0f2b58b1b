package live

import (
	"fmt"
	"os/exec"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// Exec starts a command on the named node.
func (l *Lab) Exec(node string, cmd *exec.Cmd) error {
	n, err := l.Find(node)
	if err != nil {
		return err
	}
	return n.Exec(cmd)
}

// Silence cuts the named node off, or joins it again.
func (l *Lab) Silence(node string, silent bool) error {
	n, err := l.Find(node)
	if err == nil {
		n.Silence(silent)
	}
	return err
}

// SetDelivery sets the share of frames that one node hears from another, at every
// rate and on every channel that they share.
func (l *Lab) SetDelivery(from, to string, delivery float64) error {
	t := l.cfg.Topology
	pair, err := t.FindPair(from, to)
	if err != nil {
		return err
	}
	var links []topology.Link
	for _, channel := range t.Nodes[pair.From].Channels {
		if _, shared := t.Nodes[pair.To].Iface(channel); shared {
			link := topology.Link{From: pair.From, To: pair.To, Channel: channel, Delivery: delivery}
			if channel == topology.Cable {
				link.Rate = mesh.Wired
				if was := t.Between(pair.From, pair.To); len(was) > 0 {
					link.Bottleneck = was[0].Bottleneck // A cable sorts first.
				}
			}
			links = append(links, link)
		}
	}
	if len(links) == 0 {
		return fmt.Errorf("%s and %s share no channel", from, to)
	}
	return l.SetLinks(links...)
}
