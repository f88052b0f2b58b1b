package topology

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// fold gives one spelling to names that differ only in case or Unicode form.
func fold(name string) string { return strings.ToLower(norm.NFC.String(strings.TrimSpace(name))) }

// Find returns the node with a name or alias, in any letter case. Unless nodes
// have those names, "src" and "dst" are the Ends.
func (t *Topology) Find(name string) (Index, error) {
	key := fold(name)
	for _, matches := range []func(Node) bool{
		func(n Node) bool { return n.Name == name },
		func(n Node) bool { return fold(n.Name) == key },
		func(n Node) bool { return n.Alias != "" && fold(n.Alias) == key },
	} {
		if i := slices.IndexFunc(t.Nodes, matches); i >= 0 {
			return Index(i), nil
		}
	}
	switch key {
	case "src":
		return t.Ends.From, nil
	case "dst":
		return t.Ends.To, nil
	}
	const shown = 12
	var names []string
	for _, n := range t.Nodes[:min(shown, len(t.Nodes))] {
		names = append(names, n.Name)
	}
	if len(t.Nodes) > shown {
		names = append(names, fmt.Sprintf("and %d more", len(t.Nodes)-shown))
	}
	return 0, fmt.Errorf("unknown node %q; %s has %s", name, t.Name, strings.Join(names, ", "))
}

// FindPair returns two different nodes. An empty name stands for that one of the Ends.
func (t *Topology) FindPair(from, to string) (pair Pair, err error) {
	pair = t.Ends
	if from != "" {
		if pair.From, err = t.Find(from); err != nil {
			return pair, err
		}
	}
	if to != "" {
		if pair.To, err = t.Find(to); err != nil {
			return pair, err
		}
	}
	if pair.From == pair.To {
		return pair, fmt.Errorf("both ends are %s; name two different nodes", t.Nodes[pair.From].Name)
	}
	return pair, nil
}

// ParsePair reads "A:B".
func (t *Topology) ParsePair(text string) (Pair, error) {
	from, rest, err := t.cutSource(text, "A:B")
	if err != nil {
		return Pair{}, err
	}
	return t.FindPair(t.Nodes[from].Name, rest)
}

// ParseGroup reads "A:B,C,D": a source and the members of its group.
func (t *Topology) ParseGroup(text string) (source Index, members []Index, err error) {
	source, rest, err := t.cutSource(text, "A:B,C,D")
	if err != nil {
		return 0, nil, err
	}
	for name := range strings.SplitSeq(rest, ",") {
		member, err := t.Find(name)
		if err != nil {
			return 0, nil, err
		}
		if member == source || slices.Contains(members, member) {
			return 0, nil, fmt.Errorf("%q names %s twice; name each node once", text, t.Nodes[member].Name)
		}
		members = append(members, member)
	}
	return source, members, nil
}

// cutSource splits at the last colon that follows a node's name: names such as
// MAC addresses hold colons of their own.
func (t *Topology) cutSource(text, form string) (source Index, rest string, err error) {
	err = fmt.Errorf("%q does not name both ends; write %s", text, form)
	for at := len(text) - 2; at > 0; at-- {
		if text[at] == ':' {
			if source, err = t.Find(text[:at]); err == nil {
				return source, text[at+1:], nil
			}
		}
	}
	return 0, "", err
}

// Hops returns the fewest links from a node to each other one, or -1 where there
// is no path.
func Hops(g *linkstate.Graph, from Index) []int {
	hops := slices.Repeat([]int{-1}, g.Len())
	hops[from] = 0
	for queue := []Index{from}; len(queue) > 0; queue = queue[1:] {
		for _, l := range g.Out(queue[0]) {
			if hops[l.To] < 0 {
				hops[l.To] = hops[l.From] + 1
				queue = append(queue, l.To)
			}
		}
	}
	return hops
}

// CheckPath returns an error unless links at these rates lead from one end to the other.
func (t *Topology) CheckPath(pair Pair, rates ...mesh.Rate) error {
	if Hops(t.Graph(rates...), pair.From)[pair.To] >= 0 {
		return nil
	}
	cure := "add a link that joins them (each direction is a link of its own)"
	if len(t.Rates()) > 1 {
		cure += ", or try another rate"
	}
	return fmt.Errorf("%s has no path from %s to %s; %s", t.Name, t.Nodes[pair.From].Name, t.Nodes[pair.To].Name, cure)
}
