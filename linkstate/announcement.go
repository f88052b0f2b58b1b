package linkstate

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"

	"github.com/soarmesh/soarmesh/mesh"
)

// The most that one node can announce. A name is measured in bytes.
const (
	MaxName      = 63
	MaxAddresses = 16
	MaxPrefixes  = 32
	MaxGroups    = 32
)

// Check reports the first thing that keeps the announcement off the air.
func (a Announcement) Check() error {
	switch {
	case len(a.Name) > MaxName:
		return fmt.Errorf("the name has %d bytes, and at most %d are announced; shorten it", len(a.Name), MaxName)
	case len(a.Addresses) > MaxAddresses:
		return fmt.Errorf("%d addresses given, and a node announces at most %d; announce a prefix that covers them", len(a.Addresses), MaxAddresses)
	case len(a.Prefixes) > MaxPrefixes:
		return fmt.Errorf("%d prefixes given, and a node announces at most %d; merge them into shorter ones", len(a.Prefixes), MaxPrefixes)
	case len(a.Groups) > MaxGroups:
		return fmt.Errorf("%d groups given, and a node joins at most %d; leave some", len(a.Groups), MaxGroups)
	case a.Position != nil && !finite(*a.Position):
		return fmt.Errorf("the position (%v, %v) is not finite; give metres east and north", a.Position.X, a.Position.Y)
	}
	for _, address := range a.Addresses {
		if !unicast(address) {
			return fmt.Errorf("%v cannot be a node's address; give a unicast address", address)
		}
	}
	for i, prefix := range a.Prefixes {
		if !prefix.IsValid() {
			return fmt.Errorf("prefix %d is not valid; write it as in 192.0.2.0/24", i+1)
		}
	}
	for _, group := range a.Groups {
		if !group.IsMulticast() {
			return fmt.Errorf("%v is not a group; give an address in 224.0.0.0/4 or ff00::/8", group)
		}
	}
	return nil
}

func unicast(a netip.Addr) bool { return a.IsValid() && !a.IsMulticast() && !a.IsUnspecified() }

func finite(p mesh.Position) bool { return !math.IsNaN(p.X*0 + p.Y*0) }

// present is the value of a field whose key says everything.
const present = "\x01"

// fields encodes as much of the announcement as the limits allow.
func (a Announcement) fields() []field {
	var fields []field
	if a.Name != "" {
		fields = append(fields, newField(kindName, nil, []byte(a.Name[:min(len(a.Name), MaxName)])))
	}
	if p := a.Position; p != nil {
		x := binary.BigEndian.AppendUint64(nil, math.Float64bits(p.X))
		fields = append(fields, newField(kindPosition, nil, binary.BigEndian.AppendUint64(x, math.Float64bits(p.Y))))
	}
	for _, address := range a.Addresses[:min(len(a.Addresses), MaxAddresses)] {
		fields = append(fields, newField(kindAddress, address.AsSlice(), []byte(present)))
	}
	for _, prefix := range a.Prefixes[:min(len(a.Prefixes), MaxPrefixes)] {
		key := append(prefix.Masked().Addr().AsSlice(), byte(prefix.Bits()))
		fields = append(fields, newField(kindPrefix, key, []byte(present)))
	}
	for _, group := range a.Groups[:min(len(a.Groups), MaxGroups)] {
		fields = append(fields, newField(kindGroup, group.AsSlice(), []byte(present)))
	}
	return fields
}

// learn adds what one field says about the node. It skips whatever is unknown,
// invalid or past a limit, so the node's Announcement always passes Check.
func (n *Node) learn(f field) {
	subject, value := f.subject(), f.value()
	switch f.kind() {
	case kindIdentity:
		if len(value) >= 8 {
			n.Boot = mesh.BootID(binary.BigEndian.Uint64(value))
			n.Channels = nil
			for _, channel := range value[8:min(len(value), 8+mesh.MaxIfaces)] {
				n.Channels = append(n.Channels, mesh.Channel(channel))
			}
		}
	case kindAbilities:
		n.learnAbilities(subject, value)
	case kindCable:
		n.learnCable(f)
	case kindName:
		n.Name = string(value[:min(len(value), MaxName)])
	case kindPosition:
		if len(value) >= 16 {
			x, y := binary.BigEndian.Uint64(value), binary.BigEndian.Uint64(value[8:])
			if p := (mesh.Position{X: math.Float64frombits(x), Y: math.Float64frombits(y)}); finite(p) {
				n.Position = &p
			}
		}
	case kindAddress:
		if address, _ := netip.AddrFromSlice(subject); unicast(address) && len(n.Addresses) < MaxAddresses {
			n.Addresses = append(n.Addresses, address)
		}
	case kindPrefix:
		if last := len(subject) - 1; last > 0 && len(n.Prefixes) < MaxPrefixes {
			address, _ := netip.AddrFromSlice(subject[:last])
			if prefix := netip.PrefixFrom(address, int(subject[last])); prefix.IsValid() {
				n.Prefixes = append(n.Prefixes, prefix.Masked())
			}
		}
	case kindGroup:
		if group, _ := netip.AddrFromSlice(subject); group.IsMulticast() && len(n.Groups) < MaxGroups {
			n.Groups = append(n.Groups, group)
		}
	}
}
