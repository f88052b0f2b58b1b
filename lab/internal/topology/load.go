package topology

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/internal/textfile"
)

// Load returns the topology that a user names: a generator with parameters, such
// as "chain:hops=4,skip=0.71", or the path of a CSV or NetJSON file.
func Load(spec string) (*Topology, error) {
	kind, list, _ := strings.Cut(spec, ":")
	if generate, ok := generators[strings.ToLower(kind)]; ok {
		return generate(parseParameters(spec, list))
	}
	text, err := textfile.Read(spec, MaxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("topology %q is no file and no generator; give diamond, chain, grid, random, or the path of a CSV or NetJSON file", spec)
	} else if err != nil {
		return nil, err
	}
	return Parse(spec, text)
}

// Parse reads CSV or NetJSON, which it tells apart by content. The Ends are the
// first node and the one most hops from it.
func Parse(name, text string) (*Topology, error) {
	f := &file{name: name, index: make(map[string]Index), seen: make(map[linkKey]entry), first: make(map[linkKey]entry)}
	read := f.readCSV
	switch start := strings.TrimSpace(text); {
	case start == "":
		return nil, fmt.Errorf("%s is empty; it needs the header from,to,delivery and a row for each link", name)
	case start[0] == '{', start[0] == '[' && strings.HasSuffix(start, "]"), strings.Contains(start, `"NetworkGraph"`):
		read = f.readNetJSON
	}
	if err := read(text); err != nil {
		return nil, err
	}
	if len(f.links) == 0 {
		return nil, fmt.Errorf("%s has no links; list at least one", name)
	}
	t, err := New(name, f.nodes, f.links)
	if err != nil {
		return nil, err
	}
	hops := Hops(t.Graph(), 0)
	if farthest := slices.Max(hops); farthest > 0 {
		t.Ends.To = Index(slices.Index(hops, farthest))
	}
	return t, nil
}
