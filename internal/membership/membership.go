// Package membership learns a host's multicast groups from IGMP and MLD, as the
// only querier on a link with one host.
package membership

import (
	"net/netip"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	queryInterval = 30 * time.Second
	responseTime  = time.Second
	// Expiry is how long a group outlives its last report.
	Expiry = robustness*queryInterval + 2*responseTime
	// A group in doubt has this long to be reported again.
	doubtTime = 3 * responseTime
	// maxLearnt bounds the groups that are remembered, announced or not.
	maxLearnt = 4 * linkstate.MaxGroups
)

// Scope says how far a group's packets go.
type Scope uint8

// The scopes.
const (
	// Host packets never leave the machine.
	Host Scope = iota
	// Link packets go to every node, so their groups are not announced.
	Link
	// Members packets go to the nodes that have joined.
	Members
)

// ScopeOf returns a multicast address's scope.
func ScopeOf(group netip.Addr) Scope {
	switch {
	case group.IsLinkLocalMulticast():
		return Link
	case group.Is6() && group.As16()[1]&0xf < 2:
		return Host
	}
	return Members
}

type learnt struct {
	group   netip.Addr
	expires mesh.Time
}

// Table holds a node's groups: the configured ones, then the host's in the order
// of joining. The first linkstate.MaxGroups count, and the rest wait for a place.
type Table struct {
	configured []netip.Addr
	learnt     []learnt
	joined     []forwarder.Membership
	waiting    []netip.Addr
	changed    bool

	// The host is queried in each version of IP that it has spoken.
	speaks4, speaks6 bool
	queryAt, due     mesh.Time
}

// NewTable returns a table with no groups.
func NewTable() *Table { return &Table{queryAt: mesh.Never, due: mesh.Never} }

// Joined returns the groups that count, in a slice that never changes.
func (t *Table) Joined() []forwarder.Membership { return t.joined }

// Waiting returns the host's groups that are past the limit.
func (t *Table) Waiting() []netip.Addr { return t.waiting }

// Changed reports whether Joined has changed since the last call.
func (t *Table) Changed() bool {
	changed := t.changed
	t.changed = false
	return changed
}

// Configure sets the groups that the node joins whatever its host says.
func (t *Table) Configure(now mesh.Time, groups []netip.Addr) {
	t.configured = groups
	t.update(now)
}

// Report acts on a packet of kind Signalling from the host.
func (t *Table) Report(now mesh.Time, h *ip.Header) error {
	changes, err := parse(h)
	if len(changes) == 0 {
		return err
	}
	t.speaks4, t.speaks6 = t.speaks4 || h.Source.Is4(), t.speaks6 || h.Source.Is6()
	t.queryAt = min(t.queryAt, now.Add(queryInterval))
	for _, c := range changes {
		i := slices.IndexFunc(t.learnt, func(l learnt) bool { return l.group == c.group })
		switch {
		case i < 0:
			if c.action == join && ScopeOf(c.group) == Members && len(t.learnt) < maxLearnt {
				t.learnt = append(t.learnt, learnt{c.group, now.Add(Expiry)})
			}
		case c.action == join:
			t.learnt[i].expires = now.Add(Expiry)
		case c.action == leave:
			// The link has no other host to ask.
			t.learnt = slices.Delete(t.learnt, i, i+1)
		default:
			t.learnt[i].expires = min(t.learnt[i].expires, now.Add(doubtTime))
			t.queryAt = min(t.queryAt, now.Add(responseTime/10))
		}
	}
	t.update(now)
	return nil
}

// Deadline returns when Advance next has work.
func (t *Table) Deadline() mesh.Time { return t.due }

// Advance expires groups, and gives the host the queries that are due.
func (t *Table) Advance(now mesh.Time, deliver func(packet []byte)) {
	if now < t.due {
		return
	}
	if now >= t.queryAt {
		t.queryAt = now.Add(queryInterval)
		if t.speaks4 {
			deliver(igmpGeneralQuery())
		}
		if t.speaks6 {
			deliver(mldGeneralQuery())
		}
	}
	t.learnt = slices.DeleteFunc(t.learnt, func(l learnt) bool { return now >= l.expires })
	t.update(now)
}

func (t *Table) update(now mesh.Time) {
	groups := slices.Clone(t.configured)
	t.due = t.queryAt
	for _, l := range t.learnt {
		groups, t.due = append(groups, l.group), min(t.due, l.expires)
	}
	var joined []forwarder.Membership
	t.waiting = nil
	for _, group := range groups {
		same := func(m forwarder.Membership) bool { return m.Group == group }
		switch before := slices.IndexFunc(t.joined, same); {
		case ScopeOf(group) != Members || slices.ContainsFunc(joined, same):
		case len(joined) == linkstate.MaxGroups:
			t.waiting = append(t.waiting, group)
		case before >= 0:
			joined = append(joined, t.joined[before])
		default:
			joined = append(joined, forwarder.Membership{Group: group, Since: now})
		}
	}
	if !slices.Equal(joined, t.joined) {
		t.joined, t.changed = joined, true
	}
}
