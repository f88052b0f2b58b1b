package soarctl

import (
	"cmp"
	"fmt"
	"io"

	"github.com/soarmesh/soarmesh/internal/control"
)

func multicastOf(r control.Reply) control.Multicast {
	m := cmp.Or(r.Multicast, &control.Multicast{})
	return control.Multicast{Groups: orEmpty(m.Groups), Streams: orEmpty(m.Streams)}
}

func printGroups(w io.Writer, m control.Multicast) {
	if len(m.Groups) == 0 {
		fmt.Fprintln(w, "No node has joined a group. Link-local groups reach every node, and are not listed.")
	} else {
		t := newTable(w, "GROUP", "HERE", "MEMBERS")
		for _, g := range m.Groups {
			t.row(g.Address.String(), string(g.Here), control.Join(g.Members, ", "))
		}
		t.end()
	}
	if len(m.Streams) == 0 {
		return
	}
	fmt.Fprintln(w)
	t := newTable(w, "SOURCE", "GROUP", "PROTOCOL", "SENT", "RESENT", "RECEIVED", "DUPLICATES", "DROPPED", "QUEUED", "DELIVERED")
	defer t.end()
	for _, s := range m.Streams {
		var group, delivered string
		if s.Group.IsValid() {
			group = s.Group.String()
		}
		if s.Expected > 0 {
			delivered = fmt.Sprintf("%d of %d (%.1f%%)", s.Delivered, s.Expected, 100*float64(s.Delivered)/float64(s.Expected))
		}
		t.row(s.Source.String(), group, s.Protocol, fmt.Sprint(s.Sent), fmt.Sprint(s.Retransmitted), fmt.Sprint(s.Received),
			fmt.Sprint(s.Duplicates), fmt.Sprint(s.Dropped), fmt.Sprint(s.Queued), delivered)
	}
}
