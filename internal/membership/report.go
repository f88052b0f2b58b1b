package membership

import (
	"errors"
	"net/netip"

	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/wire"
)

// ErrMalformed reports an IGMP or MLD message that is cut short, fails its
// checksum, or names something other than a group.
var ErrMalformed = errors.New("malformed IGMP or MLD")

const (
	hopByHop ip.Protocol = 0
	igmp     ip.Protocol = 2
)

// Message types (RFC 2236, 3376, 2710, 3810 and 4861).
const (
	igmpQuery    = 0x11
	igmpReportV1 = 0x12
	igmpReportV2 = 0x16
	igmpLeave    = 0x17
	igmpReportV3 = 0x22

	mldQuery    = 130
	mldReportV1 = 131
	mldDone     = 132
	mldReportV2 = 143

	routerSolicitation = 133
	redirect           = 137
)

// The types of a group record.
const (
	isInclude = iota + 1
	isExclude
	toInclude
	toExclude
	allowSources
	blockSources
)

// Kind is what a packet is to a link.
type Kind uint8

// The kinds.
const (
	Ordinary Kind = iota
	// Signalling is IGMP or MLD.
	Signalling
	// Discovery is IPv6 neighbour and router discovery.
	Discovery
)

// Classify tells the packets that configure a link from those that cross it.
func Classify(h *ip.Header) Kind {
	if h.Source.Is4() {
		if h.Protocol == igmp {
			return Signalling
		}
		return Ordinary
	}
	switch message := icmpv6(h); {
	case len(message) == 0:
	case message[0] >= mldQuery && message[0] <= mldDone, message[0] == mldReportV2:
		return Signalling
	case message[0] >= routerSolicitation && message[0] <= redirect:
		return Discovery
	}
	return Ordinary
}

// icmpv6 returns the ICMPv6 message behind any extension headers, or nil.
func icmpv6(h *ip.Header) []byte {
	const routing, destinationOptions ip.Protocol = 43, 60
	next, rest := h.Protocol, h.Payload
	for next == hopByHop || next == routing || next == destinationOptions {
		if len(rest) < 2 || len(rest) < 8*(int(rest[1])+1) {
			return nil
		}
		next, rest = ip.Protocol(rest[0]), rest[8*(int(rest[1])+1):]
	}
	if next != ip.ICMPv6 {
		return nil
	}
	return rest
}

func icmpv6Checksum(from, to netip.Addr, message []byte) uint16 {
	pseudo := ^ip.Checksum(uint32(len(message))+uint32(ip.ICMPv6), append(from.AsSlice(), to.AsSlice()...))
	return ip.Checksum(uint32(pseudo), message)
}

type action uint8

const (
	join action = iota
	leave
	// doubt follows the loss of some sources, which may have been the last.
	doubt
)

type change struct {
	group  netip.Addr
	action action
}

// parse checks a whole message of kind Signalling before anything acts on it.
func parse(h *ip.Header) ([]change, error) {
	message, size := h.Payload, 4
	var sum uint16
	if h.Source.Is4() {
		sum = ip.Checksum(0, message)
	} else {
		message, size = icmpv6(h), 16
		sum = icmpv6Checksum(h.Source, h.Destination, message)
	}
	if len(message) < 8 || sum != 0 || h.Fragment {
		return nil, ErrMalformed
	}
	r, act := wire.NewReader(message[4:]), join
	switch kind := message[0]; {
	case size == 4 && kind == igmpReportV3, size == 16 && kind == mldReportV2:
		return parseRecords(&r, size)
	case size == 4 && (kind == igmpReportV1 || kind == igmpReportV2), size == 16 && kind == mldReportV1:
	case size == 4 && kind == igmpLeave, size == 16 && kind == mldDone:
		act = leave
	default:
		return nil, nil // Queries and unknown types are to be ignored.
	}
	if size == 16 {
		r.Uint32()
	}
	group, ok := readGroup(&r, size)
	if !ok {
		return nil, ErrMalformed
	}
	return []change{{group, act}}, nil
}

func parseRecords(r *wire.Reader, size int) (changes []change, err error) {
	r.Uint16()
	for range r.Uint16() {
		kind, auxiliary, sources := r.Uint8(), int(r.Uint8()), int(r.Uint16())
		group, ok := readGroup(r, size)
		if r.Bytes(sources*size + 4*auxiliary); !ok || r.Err() != nil {
			return nil, ErrMalformed
		}
		includes := kind == isInclude || kind == toInclude
		switch {
		case kind == isExclude, kind == toExclude, sources > 0 && (includes || kind == allowSources):
			changes = append(changes, change{group, join})
		case includes:
			changes = append(changes, change{group, leave})
		case kind == blockSources:
			changes = append(changes, change{group, doubt})
		}
	}
	return changes, nil
}

func readGroup(r *wire.Reader, size int) (netip.Addr, bool) {
	group, _ := netip.AddrFromSlice(r.Bytes(size))
	return group, group.IsMulticast() && !group.Is4In6()
}
