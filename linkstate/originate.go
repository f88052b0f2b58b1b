package linkstate

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
)

// origin is the source of this node's own advertisement.
type origin struct {
	announcement []field
	// unannounced is set while a new announcement waits.
	unannounced bool
	// rivals holds, by part, the highest number of a copy that this boot did not write.
	rivals [maxParts]sequence
	// outbid is set when the next update may pass the rivals.
	outbid bool
	// outbids counts the updates that did, with no long pause between them.
	outbids    int
	lastOutbid mesh.Time

	// warm is set once warmUp has passed since started.
	warm bool
	// massStart is set while the neighbours are starting too.
	massStart bool
	// churn is what the whole mesh's updates have lately cost this neighbourhood.
	churn                                  load
	started, due, last                     mesh.Time
	urgents, routines, announcings, claims allowance
}

func (g *origin) start(now mesh.Time) { g.started, g.due, g.last = now, mesh.Never, now }

// Announce sets what the node says about itself, and floods it promptly if it
// changed. Whatever fails Check is left out.
func (s *State) Announce(now mesh.Time, a Announcement) {
	fields := a.fields()
	if slices.EqualFunc(fields, s.origin.announcement, slices.Equal) {
		return
	}
	s.origin.announcement, s.origin.unannounced = fields, true
	if len(s.peers) == 0 {
		s.originate(now)
		s.publish(now)
		return
	}
	s.reviewAdvertisement(now)
}

// noticeOwn handles word of this node's own record. A copy that is newer than
// the original is from an earlier boot, or from a twin with the same identity.
func (s *State) noticeOwn(now mesh.Time, h heading) {
	if h.compare(s.db.find(h.key).revision) > 0 && h.seq < math.MaxUint32 {
		s.origin.rivals[h.key.part()] = max(s.origin.rivals[h.key.part()], h.seq)
		s.reviewSoon(now)
	}
}

// HasTwin reports whether another node has lately been advertising under this
// node's identity, long after any copy from an earlier boot was replaced.
func (s *State) HasTwin(now mesh.Time) bool {
	return s.origin.outbids > claimBurst && now.Sub(s.origin.lastOutbid) < 4*claimGap
}

// ownFields returns what to advertise, most important first.
func (s *State) ownFields() []field {
	identity := binary.BigEndian.AppendUint64(nil, uint64(s.boot))
	for _, o := range s.ports {
		identity = append(identity, byte(o.channel))
	}
	fields := append([]field{newField(kindIdentity, nil, identity)}, s.origin.announcement...)
	type ranked struct {
		field
		delivery float64
	}
	var links []ranked
	for _, p := range s.peers {
		link, heardAs := p.linkFields(s.entry(p))
		links = append(links, ranked{link, p.bestIn()}, ranked{heardAs, p.bestIn()})
		if c := &p.challenge; c.relayed {
			c.flooded = true
			links = append(links, ranked{newField(kindChallenge, link.subject(), c.nonce.append(nil)), 0})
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
func (s *State) layOut(fields []field) (parts [maxParts]fieldList) {
	home := map[string]int{}
	for part := range s.db.self.parts {
		for f := range s.db.self.parts[part].fields.all() {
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

// originate brings the node's own records up to date and floods those that changed.
func (s *State) originate(now mesh.Time) {
	g := &s.origin
	if g.outbid {
		if now.Sub(g.lastOutbid) > 4*claimGap {
			g.outbids = 0
		}
		g.outbids, g.lastOutbid = g.outbids+1, now
	}
	for part, fields := range s.layOut(s.ownFields()) {
		old := s.db.find(keyOf(s.id, part))
		base, seq, changes := old.seq, old.seq+1, difference(old.fields, fields)
		if g.outbid && g.rivals[part] != 0 {
			base, seq, changes = 0, max(old.seq, g.rivals[part])+1, fields
			g.rivals[part] = 0
		} else if len(changes) == 0 {
			continue
		}
		if seq == 0 {
			// The numbers have run out. Others take the new ones once the old record has aged out.
			base, seq, changes = 0, 1, fields
		}
		if r, ok := old.patched(seq, changes, base == 0); ok {
			g.charge(changes)
			s.countChurn(changes)
			s.store(now, r)
			s.flood(now, r.key, base, nil, 0, false)
		}
	}
	g.due, g.last, g.unannounced, g.outbid = mesh.Never, now, false, false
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
