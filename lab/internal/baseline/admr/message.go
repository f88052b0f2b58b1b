package admr

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

type kind uint8

const (
	// Data goes down the tree, and Source Information to every node.
	kindData kind = iota + 1
	kindSourceInformation
	kindKeepAlive
	// A Receiver Join goes hop by hop toward the source, and an ACK only to the parent.
	kindReceiverJoin
	kindAck
	kindRepairNotification
	// A Reconnect and a Multicast Solicitation spread until they meet the tree, and
	// then follow it to the source, whose reply retraces their way.
	kindReconnect
	kindSolicitation
	kindReply
)

// message has one layout for all kinds, which use the fields that they need.
type message struct {
	kind kind
	// key.Seq numbers the packet, the keep-alive, or the request of origin.
	key    flow.Key
	source mesh.NodeID
	group  netip.Addr
	// node is the sender's parent in what goes down the tree, and otherwise the
	// origin of the request.
	node mesh.NodeID
	// hops is the distance from the source: the sender's, or in a request the origin's.
	hops, ttl uint8
	// interval is the source's time between packets.
	interval time.Duration
	packet   []byte
}

func (m *message) encode() []byte {
	b := wire.AppendID(wire.AppendID(m.key.Append([]byte{byte(m.kind)}), m.source), m.node)
	b = binary.BigEndian.AppendUint16(append(b, m.hops, m.ttl), uint16(m.interval/time.Millisecond))
	group := m.group.AsSlice()
	return append(append(append(b, byte(len(group))), group...), m.packet...)
}

func parse(b []byte) (message, error) {
	r := wire.NewReader(b)
	m := message{
		kind: kind(r.Uint8()), key: flow.ReadKey(&r), source: r.ID(), node: r.ID(),
		hops: r.Uint8(), ttl: r.Uint8(), interval: time.Duration(r.Uint16()) * time.Millisecond,
	}
	m.group, _ = netip.AddrFromSlice(r.Bytes(int(r.Uint8())))
	if m.packet = r.Bytes(r.Len()); !m.group.IsMulticast() {
		return m, wire.ErrMalformed
	}
	if m.kind == kindData || m.kind == kindSourceInformation {
		if group, _ := flow.GroupOf(m.packet); group != m.group {
			return m, wire.ErrMalformed
		}
	} else {
		m.packet = nil
	}
	return m, nil
}
