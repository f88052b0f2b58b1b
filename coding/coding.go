// Package coding is random linear network coding over GF(2⁸), with the
// polynomial 0x11D, as MORE uses it: a source mixes a batch of packets, relays
// mix what they hold, and any full-rank set of mixtures gives the batch back.
//
// What is mixed is each packet behind a six-byte header, its length and a
// check, and followed by as many zeros as needed. Every coder takes its memory
// when it is made, and is reused from batch to batch.
package coding

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

const (
	// MaxBatch is the most packets that a batch can have.
	MaxBatch = 128
	// Overhead is how much longer a payload is than the longest packet in it.
	Overhead = 6

	maxPacketSize = 1<<16 - 1
)

// Coded is a linear combination of a batch's packets.
type Coded struct {
	// Vector holds one coefficient for each packet of the batch.
	Vector  []byte
	Payload []byte
}

// Batch identifies the batch that a coder works on.
type Batch struct {
	// ID must be the same at the source and the destination, and should differ
	// between batches and flows: packets mixed under another ID fail their check.
	ID uint64
	// Size is the number of packets, which may be below the coder's capacity.
	Size int
}

// Errors of bad input. Each leaves the coder as it was.
var (
	ErrBatchSize = errors.New("coding: the batch is empty, or larger than the coder's capacity")
	ErrFull      = errors.New("coding: the batch is full")
	ErrTooLong   = errors.New("coding: the packet is longer than the coder's limit")
	ErrVector    = errors.New("coding: the code vector's length is not the batch's size")
	ErrTruncated = errors.New("coding: the payload is shorter than its header")
)

// Errors of Decoder.Packet.
var (
	ErrPending = errors.New("coding: the packet is not decoded yet")
	ErrCorrupt = errors.New("coding: the packet fails its check; a damaged or foreign packet was mixed into the batch")
)

func checkLimits(capacity, maxPacket int) error {
	if capacity < 1 || capacity > MaxBatch {
		return fmt.Errorf("coding: a capacity of %d packets is out of range; use 1 to %d", capacity, MaxBatch)
	}
	if maxPacket < 1 || maxPacket > maxPacketSize {
		return fmt.Errorf("coding: a packet size of %d bytes is out of range; use 1 to %d", maxPacket, maxPacketSize)
	}
	return nil
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// check ties a packet to its place in its batch. A bare CRC is linear, so a sum
// of good packets could pass it; the multiplications break that.
func check(batch uint64, index int, packet []byte) uint32 {
	const golden = 0x9e3779b97f4a7c15
	x := batch * golden
	x = (x ^ x>>32 ^ uint64(index)<<32 ^ uint64(crc32.Checksum(packet, castagnoli))) * golden
	return uint32((x ^ x>>32) * golden >> 32)
}

func putSymbol(symbol []byte, batch uint64, index int, packet []byte) {
	binary.BigEndian.PutUint16(symbol, uint16(len(packet)))
	binary.BigEndian.PutUint32(symbol[2:], check(batch, index, packet))
	copy(symbol[Overhead:], packet)
}

func parseSymbol(symbol []byte, batch uint64, index int) ([]byte, error) {
	end := Overhead + int(binary.BigEndian.Uint16(symbol))
	if end > len(symbol) || binary.BigEndian.Uint32(symbol[2:]) != check(batch, index, symbol[Overhead:end]) {
		return nil, ErrCorrupt
	}
	return symbol[Overhead:end:end], nil
}
