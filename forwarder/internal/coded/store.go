package coded

import (
	"slices"

	"github.com/soarmesh/soarmesh/coding"
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// maxRows bounds the packets that one protocol's coders have room for, at 2 KB
	// each. Relays may take only relayRows, which leaves the rest to the node's own flows.
	maxRows, relayRows = 3072, 2048
	leastCapacity      = 8
	maxSpare           = 8
)

// Store is what one node holds of one batch. At most one of its coders is set; a
// batch of one needs none.
type Store struct {
	env      *forwarder.Env
	size     int
	capacity int
	role     forwarder.Role
	encoder  *coding.Encoder
	recoder  *coding.Recoder
	decoder  *coding.Decoder
	lone     *ratecontrol.Packet
	// natives counts the source's packets that have been sent unmixed.
	natives int
}

// Stores lends stores within a fixed memory.
type Stores struct {
	env   *forwarder.Env
	rows  int
	spare []*Store
}

// NewStores returns an empty set.
func NewStores(env *forwarder.Env) *Stores { return &Stores{env: env} }

// Source returns a store of copies of up to coding.MaxBatch packets, or nil if
// memory is short.
func (s *Stores) Source(id uint64, packets []*ratecontrol.Packet) *Store {
	store := s.lend(forwarder.Source, len(packets))
	switch {
	case store == nil:
	case store.encoder != nil:
		store.encoder.Reset(id)
		for _, p := range packets {
			_ = store.encoder.Add(p.Data) // The encoder was made to fit.
		}
	default:
		if store.lone = s.env.Pool.Copy(packets[0].Data); store.lone == nil {
			return nil
		}
	}
	return store
}

// Receiver returns an empty store, or nil if memory is short. That of a
// forwarder.Destination decodes, and can relay too; that of a forwarder.Relay cannot decode.
func (s *Stores) Receiver(role forwarder.Role, b coding.Batch) *Store {
	store := s.lend(role, b.Size)
	switch { // The coders were made to fit.
	case store == nil:
	case store.decoder != nil:
		_ = store.decoder.Reset(b)
	case store.recoder != nil:
		_ = store.recoder.Reset(b)
	}
	return store
}

func (s *Stores) lend(role forwarder.Role, size int) *Store {
	if size == 1 {
		return &Store{env: s.env, size: 1, role: role}
	}
	capacity := leastCapacity
	for capacity < size {
		capacity *= 2
	}
	if size < 1 || size > coding.MaxBatch || s.rows+capacity > maxRows || role == forwarder.Relay && s.rows+capacity > relayRows {
		return nil
	}
	s.rows += capacity
	if i := slices.IndexFunc(s.spare, func(x *Store) bool { return x.role == role && x.capacity == capacity }); i >= 0 {
		store := s.spare[i]
		s.spare, store.size, store.natives = slices.Delete(s.spare, i, i+1), size, 0
		return store
	}
	store := &Store{env: s.env, size: size, capacity: capacity, role: role}
	switch role {
	case forwarder.Source:
		store.encoder, _ = coding.NewEncoder(capacity, ratecontrol.MaxPacket)
	case forwarder.Relay:
		store.recoder, _ = coding.NewRecoder(capacity, ratecontrol.MaxPacket)
	default:
		store.decoder, _ = coding.NewDecoder(capacity, ratecontrol.MaxPacket)
	}
	return store
}

// Free takes back a store, which may be nil.
func (s *Stores) Free(store *Store) {
	if store == nil {
		return
	}
	s.env.Pool.Free(store.lone)
	if store.lone = nil; store.capacity > 0 {
		if len(s.spare) == maxSpare {
			s.spare = slices.Delete(s.spare, 0, 1)
		}
		s.rows, s.spare = s.rows-store.capacity, append(s.spare, store)
	}
}

// Size returns the batch's size.
func (s *Store) Size() int { return s.size }

// Rank returns the number of independent packets held.
func (s *Store) Rank() int {
	switch {
	case s.recoder != nil:
		return s.recoder.Rank()
	case s.decoder != nil:
		return s.decoder.Rank()
	case s.encoder != nil || s.lone != nil:
		return s.size
	}
	return 0
}

// Full reports whether the store holds the whole batch.
func (s *Store) Full() bool { return s.Rank() == s.size }

// Add keeps a message's packet if it is innovative.
func (s *Store) Add(m *Message) (innovative bool, err error) {
	var plain []byte
	switch {
	case m.Size != s.size:
		return false, wire.ErrMalformed
	case s.Full():
		return false, nil
	case s.recoder != nil:
		innovative, err = s.recoder.Add(m.Coded, s.env.Rand)
	case s.decoder != nil:
		innovative, err = s.decoder.Add(m.Coded)
	default:
		if s.lone = s.env.Pool.Copy(m.Payload); s.lone == nil {
			return false, forwarder.ErrFull
		}
		innovative, plain = true, s.lone.Data
	}
	if innovative && s.role == forwarder.Relay {
		s.env.Node.Relaying(plain)
	}
	return innovative, err
}

// Packet is coding.Decoder's, for a destination's store.
func (s *Store) Packet(index int) ([]byte, error) {
	switch {
	case s.decoder != nil:
		return s.decoder.Packet(index)
	case s.lone != nil && index == 0:
		return s.lone.Data, nil
	}
	return nil, coding.ErrPending
}

// longest returns the length of the longest packet that is mixed into the store.
func (s *Store) longest() int {
	switch {
	case s.encoder != nil:
		return s.encoder.PayloadSize() - coding.Overhead
	case s.recoder != nil:
		return s.recoder.PayloadSize() - coding.Overhead
	case s.decoder != nil:
		return s.decoder.PayloadSize() - coding.Overhead
	}
	return len(s.lone.Data)
}

// code returns the next packet to send from a store that is not empty. A source
// first sends each packet unmixed: that is as innovative, and can be read at once.
func (s *Store) code() (c coding.Coded) {
	switch {
	case s.encoder != nil && s.natives < s.size:
		c, _ = s.encoder.Native(s.natives)
		s.natives++
	case s.encoder != nil:
		c, _ = s.encoder.Code(s.env.Rand)
	case s.recoder != nil:
		c, _ = s.recoder.Code(s.env.Rand)
	case s.decoder != nil:
		c, _ = s.decoder.Code(s.env.Rand)
	default:
		c.Payload = s.lone.Data
	}
	return c
}

// Precode mixes the next packet ahead of time. Call it while the card is busy.
func (s *Store) Precode() {
	switch {
	case s.encoder != nil && s.natives == s.size:
		s.encoder.Precode(s.env.Rand)
	case s.recoder != nil:
		s.recoder.Precode(s.env.Rand)
	}
}
