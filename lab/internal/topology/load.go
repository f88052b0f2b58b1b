package topology

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strconv"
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
		return nil, fmt.Errorf("topology %q is no file and no generator; give diamond, chain, grid, random, %s, or the path of a CSV or NetJSON file", spec, strings.Join(Sites(), ", "))
	} else if err != nil {
		return nil, err
	}
	return Parse(spec, text)
}

// maxSeeds bounds a range of seeds.
const maxSeeds = 1000

var seedRange = regexp.MustCompile(`(?i)([:,] *seed *= *)(\d{1,9})-(\d{1,9})\b`)

// Expand returns a spec for each layout of one such as "village:seed=1-10".
func Expand(spec string) (specs []string, err error) {
	match := seedRange.FindStringSubmatch(spec)
	if match == nil {
		return []string{spec}, nil
	}
	first, _ := strconv.Atoi(match[2])
	last, _ := strconv.Atoi(match[3])
	if last < first || last-first >= maxSeeds {
		return nil, fmt.Errorf("topology %s: the seeds run from %d to %d; give a rising range of at most %d", spec, first, last, maxSeeds)
	}
	for seed := first; seed <= last; seed++ {
		specs = append(specs, strings.Replace(spec, match[0], match[1]+strconv.Itoa(seed), 1))
	}
	return specs, nil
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
