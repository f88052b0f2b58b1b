package linkstate

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
)

// originator writes this node's own advertisement, and decides when.
type originator struct {
	*shared
	ports        []*port
	boot         mesh.BootID
	announcement []field
	cables       []field
	// unannounced is set while a new announcement waits.
	unannounced bool
	// foreign holds, by part, the highest number of a copy that this boot did not write.
	foreign [maxParts]sequence
	// override is set when the next update may pass those numbers.
	override bool
	// overrides counts the updates that did, with no long pause between them.
	overrides    int
	lastOverride mesh.Time

	// warm is set once warmUp has passed since started.
	warm bool
	// massStart is set while the neighbours are starting too.
	massStart bool
	// churn is what the whole mesh's updates have lately cost this neighbourhood.
	churn                                    load
	started, due, last                       mesh.Time
	urgents, routines, announces, overriding allowance
}

// announce reports whether the announcement is new.
func (g *originator) announce(a Announcement) bool {
	fields := a.fields()
	if slices.EqualFunc(fields, g.announcement, slices.Equal) {
		return false
	}
	g.announcement, g.unannounced = fields, true
	return true
}

// noticeOwn handles word of this node's own record. A copy that is newer than
// the original is from an earlier boot, or from a twin with the same identity.
func (g *originator) noticeOwn(now mesh.Time, h heading) {
	if h.compare(g.db.find(h.key).revision) > 0 && h.seq < math.MaxUint32 {
		g.foreign[h.key.part()] = max(g.foreign[h.key.part()], h.seq)
		g.reviewSoon(now)
	}
}

// HasTwin reports whether another node has lately been advertising under this
// node's identity, long after any copy from an earlier boot was replaced.
func (s *State) HasTwin(now mesh.Time) bool {
	return s.origin.overrides > overrideBurst && now.Sub(s.origin.lastOverride) < 4*overrideGap
}

// ownFields returns what to advertise, most important first.
func (g *originator) ownFields() []field {
	identity := binary.BigEndian.AppendUint64(nil, uint64(g.boot))
	var abilities []field
	for _, o := range g.ports {
		identity = append(identity, byte(o.channel))
		if f := o.abilities.field(o.iface); f.live() {
			abilities = append(abilities, f)
		}
	}
	fields := slices.Concat([]field{newField(kindIdentity, nil, identity)}, abilities, g.announcement, g.cables)
	type ranked struct {
		field
		delivery float64
	}
	var links []ranked
	for _, n := range g.neighbors.all {
		link, heardAs := n.linkFields(g.entry(n))
		links = append(links, ranked{link, n.bestIn()}, ranked{heardAs, n.bestIn()})
		if nonce, ok := n.session.Relay(); ok {
			links = append(links, ranked{newField(kindChallenge, link.subject(), nonce[:]), 0})
		}
	}
	slices.SortStableFunc(links, func(a, b ranked) int { return cmp.Compare(b.delivery, a.delivery) })
	for _, l := range links {
		if l.live() {
			fields = append(fields, l.field)
		}
	}
	return fields
}

// layOut shares fields among the parts, leaving each where it was if it can. What
// fits nowhere is dropped.
func (g *originator) layOut(fields []field) (parts [maxParts]fieldList) {
	home := map[string]int{}
	for part := range g.db.self.parts {
		for f := range g.db.self.parts[part].fields.all() {
			if f.live() {
				home[string(f.key())] = part
			}
		}
	}
	var chosen [maxParts][]field
	var sizes [maxParts]int
	placed := map[string]bool{}
	for _, f := range fields {
		fits := func(size int) bool { return size+len(f) <= maxRecordSize }
		part, ok := home[string(f.key())]
		if !ok || !fits(sizes[part]) {
			part = slices.IndexFunc(sizes[:], fits)
		}
		if part >= 0 && !placed[string(f.key())] {
			chosen[part], sizes[part], placed[string(f.key())] = append(chosen[part], f), sizes[part]+len(f), true
		}
	}
	for part := range chosen {
		slices.SortFunc(chosen[part], compareFields)
		parts[part] = fieldList(slices.Concat(chosen[part]...))
	}
	return parts
}

// originate brings the node's own records up to date and emits those that changed.
func (g *originator) originate(now mesh.Time, emit func(r record, base sequence)) {
	if g.override {
		if now.Sub(g.lastOverride) > 4*overrideGap {
			g.overrides = 0
		}
		g.overrides, g.lastOverride = g.overrides+1, now
	}
	for part, fields := range g.layOut(g.ownFields()) {
		old := g.db.find(keyOf(g.self, part))
		base, seq, changes := old.seq, old.seq+1, difference(old.fields, fields)
		if g.override && g.foreign[part] != 0 {
			base, seq, changes = 0, max(old.seq, g.foreign[part])+1, fields
			g.foreign[part] = 0
		} else if len(changes) == 0 {
			continue
		}
		if seq == 0 {
			// The numbers have run out. Others take the new ones once the old record has aged out.
			base, seq, changes = 0, 1, fields
		}
		if r, ok := old.patched(seq, changes, base == 0); ok {
			g.charge(changes)
			g.countChurn(changes)
			emit(r, base)
		}
	}
	g.due, g.last, g.unannounced, g.override = mesh.Never, now, false, false
}

// difference returns the changes that turn one list's live fields into another's.
func difference(from, to fieldList) (changes fieldList) {
	for was, is := range align(from, to) {
		if is == nil && was.live() {
			changes = append(changes, was.tombstone()...)
		} else if is != nil && !slices.Equal(was, is) {
			changes = append(changes, is...)
		}
	}
	return changes
}
