package links

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func TestAVLANsParentTakesNoTaggedFrame(t *testing.T) {
	nettest.Enter(t)
	veth := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "near"}, PeerName: "far"}
	nettest.Must(t, netlink.LinkAdd(veth))
	far, err := netlink.LinkByName("far")
	nettest.Must(t, err)
	nettest.Must(t, netlink.LinkSetUp(veth))
	nettest.Must(t, netlink.LinkSetUp(far))
	// VLAN 6 has no interface. VLAN 5 has one, if the kernel can.
	if vlan := (&netlink.Vlan{LinkAttrs: netlink.LinkAttrs{Name: "near.5", ParentIndex: veth.Index}, VlanId: 5}); netlink.LinkAdd(vlan) == nil {
		nettest.Must(t, netlink.LinkSetUp(vlan))
	}
	in, err := linux{}.Listen(veth.Index, Plan{Protocol: wire.EtherType}, wire.BSSID{})
	nettest.Must(t, err)
	defer in.Close()
	out, err := sender(far.Attrs().Index)
	nettest.Must(t, err)
	defer out.Close()
	packet := make([]byte, MaxPacket)
	for range 1000 {
		for _, vlan := range []byte{5, 6, 0} {
			frame := wire.AppendID(wire.AppendID(nil, mesh.Broadcast), 0x020000000001)
			if vlan != 0 {
				frame = append(frame, 0x81, 0, 0, vlan)
			}
			out.Write(append(binary.BigEndian.AppendUint16(frame, wire.EtherType), vlan, 0, 0, 0, 0, 0))
		}
		time.Sleep(10 * time.Millisecond)
		if _, errno := in.Read(packet); errno != 0 {
			continue
		}
		if vlan := packet[EthernetHeader]; vlan != 0 {
			t.Errorf("a frame of VLAN %d arrived", vlan)
		}
		return
	}
	t.Error("no untagged frame arrived")
}
