package linkstate

import (
	"bytes"
	"iter"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// kind says what a field of an advertisement holds. Nodes store and reflood the
// kinds that they do not know.
type kind uint8

const (
	kindIdentity kind = iota + 1
	kindName
	kindPosition
	kindAddress
	kindPrefix
	kindGroup
	kindLink
	kindHeardAs
	kindChallenge
	kindAbilities
)

// field is one fact in an advertisement, as on the air: the key's length, the
// value's length, the key and the value. The key is a kind and then a subject.
// A field with no value is a tombstone, which deletes its key.
type field []byte

func newField(k kind, subject, value []byte) field {
	f := append(make(field, 0, 3+len(subject)+len(value)), byte(1+len(subject)), byte(len(value)), byte(k))
	return append(append(f, subject...), value...)
}

func (f field) key() []byte      { return f[2 : 2+int(f[0])] }
func (f field) kind() kind       { return kind(f[2]) }
func (f field) subject() []byte  { return f.key()[1:] }
func (f field) value() []byte    { return f[2+int(f[0]):] }
func (f field) live() bool       { return f[1] != 0 }
func (f field) tombstone() field { return newField(f.kind(), f.subject(), nil) }

func compareFields(a, b field) int { return bytes.Compare(a.key(), b.key()) }

// endpoint is one interface of one node.
type endpoint struct {
	id    mesh.NodeID
	iface mesh.Iface
}

const endpointSize = 7

func (e endpoint) appendTo(b []byte) []byte { return append(wire.AppendID(b, e.id), byte(e.iface)) }

func readEndpoint(r *wire.Reader) endpoint { return endpoint{r.ID(), mesh.Iface(r.Uint8())} }

func (e endpoint) valid() bool {
	return e.id != 0 && e.id != mesh.Broadcast && e.iface < mesh.MaxIfaces
}

// about returns the sender that a field of kind k speaks of.
func (f field) about(k kind) (endpoint, bool) {
	if f.kind() != k || len(f.subject()) != endpointSize {
		return endpoint{}, false
	}
	r := wire.NewReader(f.subject())
	e := readEndpoint(&r)
	return e, e.valid()
}

// level is a delivery as advertised, in 255ths.
type level uint8

func levelOf(delivery float64) level { return level(min(1, delivery)*255 + 0.5) }
func (l level) delivery() float64    { return float64(l) / 255 }

// rates yields the pairs in a link field's value whose rate this version knows.
func (f field) rates() iter.Seq2[mesh.Rate, level] {
	return func(yield func(mesh.Rate, level) bool) {
		var last mesh.Rate
		for v := f.value(); len(v) >= 2; v = v[2:] {
			// Rates ascend, so none counts twice.
			if rate := mesh.Rate(v[0]); rate > last && knownRates[rate] && v[1] != 0 {
				if last = rate; !yield(rate, level(v[1])) {
					return
				}
			}
		}
	}
}

// knownRates keeps mesh.Rate.Valid off the path of every frame.
var knownRates = func() (known [256]bool) {
	for rate := range known {
		known[rate] = mesh.Rate(rate).Valid()
	}
	return known
}()

// fieldList is a run of fields in strictly ascending order of key.
type fieldList []byte

// split returns the first field of a well-formed list, or nil at its end.
func (l fieldList) split() (field, fieldList) {
	if len(l) == 0 {
		return nil, nil
	}
	size := 2 + int(l[0]) + int(l[1])
	return field(l[:size]), l[size:]
}

func (l fieldList) all() iter.Seq[field] {
	return func(yield func(field) bool) {
		for f, rest := l.split(); f != nil && yield(f); {
			f, rest = rest.split()
		}
	}
}

func (l fieldList) wellFormed() bool {
	var last, f field
	for len(l) > 0 {
		if len(l) < 2 || l[0] == 0 || len(l) < 2+int(l[0])+int(l[1]) {
			return false
		}
		if f, l = l.split(); last != nil && compareFields(last, f) >= 0 {
			return false
		}
		last = f
	}
	return true
}

// align yields the fields of two lists side by side, with nil where one lacks the key.
func align(a, b fieldList) iter.Seq2[field, field] {
	return func(yield func(field, field) bool) {
		for len(a) > 0 || len(b) > 0 {
			x, restA := a.split()
			y, restB := b.split()
			if x != nil && y != nil {
				if order := compareFields(x, y); order < 0 {
					y, restB = nil, b
				} else if order > 0 {
					x, restA = nil, a
				}
			}
			if a, b = restA, restB; !yield(x, y) {
				return
			}
		}
	}
}

// inGraph reports whether a change to such a field changes the Graph.
func (k kind) inGraph() bool { return k <= kindLink || k == kindAbilities || k == kindCable }
