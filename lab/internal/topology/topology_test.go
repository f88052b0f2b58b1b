package topology

import (
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/mesh"
)

func load(t *testing.T, spec string) *Topology {
	t.Helper()
	top, err := Load(spec)
	if err != nil {
		t.Fatal(err)
	}
	return top
}

func TestShadowingGivesTheThesisValues(t *testing.T) {
	for metres, want := range map[float64]float64{100: 0.7039, 150: 0.3987} {
		if got := NS2(2.7, 6).Delivery(metres); math.Abs(got-want) > 5e-5 {
			t.Errorf("at %v m: %v, want %v", metres, got, want)
		}
	}
}

func TestGeneratedLinks(t *testing.T) {
	for _, c := range []struct {
		spec, pair string
		channel    mesh.Channel
		rate       mesh.Rate
		want       float64
	}{
		{"diamond", "src:r5", 1, mesh.Rate6, 0.2},
		{"diamond", "r5:src", 1, mesh.Rate6, 1},
		{"diamond", "r4:r2", 1, mesh.Rate54, 1},
		{"diamond", "dst:r1", 1, mesh.Rate6, 1},
		{"diamond", "src:dst", 1, mesh.Rate6, 0},
		{"chain", "n4:n2", 1, mesh.Rate6, 0.71},
		{"chain", "n0:n3", 1, mesh.Rate6, 0},
		{"chain:skip=50%,back=1", "n2:n0", 1, mesh.Rate6, 1},
		{"chain:channels=2", "n1:n2", 6, mesh.Rate6, 1},
		{"chain:channels=2", "n1:n2", 1, mesh.Rate6, 0},
		{"chain:hops=3,cable=2", "n2:n1", Cable, mesh.Wired, 1},
		{"chain:hops=3,cable=2", "n0:n2", 1, mesh.Rate6, 0},
		{"chain:spacing=100", "n0:n1", 1, mesh.Rate54, 0.7039},
		{"chain:spacing=100,rates=signal", "n0:n1", 1, mesh.Rate6, 0.7039},
		{"chain:spacing=100,rates=signal", "n0:n1", 1, mesh.Rate24, 0.2125},
		{"grid", "n0:n6", 1, mesh.Rate6, 0.5},
		{"grid", "n4:n5", 1, mesh.Rate6, 0},
		{"random", "src:dst", 1, mesh.Rate6, 0.0149},
	} {
		top := load(t, c.spec)
		pair, err := top.ParsePair(c.pair)
		if got := top.Delivery(pair.From, pair.To, c.channel, c.rate); err != nil || math.Abs(got-c.want) > 1e-4 {
			t.Errorf("%s %s: %v, %v; want %v", c.spec, c.pair, got, err, c.want)
		}
		iface, _ := top.Nodes[pair.From].Iface(c.channel)
		if got := top.Graph(c.rate).Delivery(pair.From, pair.To, iface, c.rate); math.Abs(got-c.want) > 1e-4 {
			t.Errorf("%s %s: the graph has %v; want %v", c.spec, c.pair, got, c.want)
		}
	}
}

func TestRandomLayoutFollowsItsSeed(t *testing.T) {
	a, b, c := load(t, "random:seed=2"), load(t, "random:seed=2"), load(t, "random:seed=3")
	if !reflect.DeepEqual(a, b) || reflect.DeepEqual(a.Links, c.Links) {
		t.Error("the layout is not a function of the seed")
	}
}

func TestSensing(t *testing.T) {
	for _, c := range []struct {
		spec string
		rule Sensing
		want []Index
	}{
		{"chain:skip=0", SenseNearby, []Index{1, 2}},
		{"chain:skip=0", SenseLinked, []Index{1}},
		{"chain:skip=0", SenseAll, []Index{1, 2, 3, 4}},
		{"chain:channels=2", SenseNearby, []Index{1}},
		{"chain:spacing=140", SenseNearby, []Index{1, 2, 3}},
		{"chain:spacing=140", SenseLinked, []Index{1}},
	} {
		if got := load(t, c.spec).Senses(DefaultChannel, c.rule)[0]; !slices.Equal(got, c.want) {
			t.Errorf("%s, rule %d: %v, want %v", c.spec, c.rule, got, c.want)
		}
	}
}

func TestWithLinksLeavesTheOriginal(t *testing.T) {
	top := load(t, "chain:hops=2,skip=0")
	cut, err := top.WithLinks(Link{From: 1, To: 2}, Link{From: 0, To: 1, Rate: mesh.Rate54, Delivery: 0.1})
	if err != nil {
		t.Fatal(err)
	}
	if top.CheckPath(top.Ends) != nil || cut.CheckPath(cut.Ends, mesh.Rate6) == nil {
		t.Error("only the copy should have lost its path")
	}
	if links := cut.Graph(mesh.Rate6, mesh.Rate54).Between(0, 1); len(links) != 2 || links[0].Delivery != 1 || links[1].Delivery != 0.1 {
		t.Errorf("a rate's own link should override: %v", links)
	}
}

func TestBadSpecs(t *testing.T) {
	for spec, want := range map[string]string{
		"diamnod":             "no file and no generator",
		"chain:hop=3":         `unknown parameter "hop"; here it takes hops,`,
		"chain:hops=0":        "from 1 to 9999",
		"chain:skip=0,71":     "a point in decimals",
		"chain:skip=1.4":      "skip 1.4 is out of range",
		"chain:hops=2,hops=3": "twice",
		"random:nodes=99999":  "from 2 to 10000",
		"random:nodes=2000":   "more than 1000000 links",
		"random:beta=nan":     "from 1 to 10",
	} {
		if _, err := Load(spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", spec, err, want)
		}
	}
}

func TestPublicDataLoads(t *testing.T) {
	const folder = "../../../../shared/data/"
	if _, err := os.Stat(folder); err != nil {
		t.Skip("the public data is not beside the repository")
	}
	for name, nodes := range map[string]int{"roofnet.csv": 38, "leipzig.csv": 87, "ninux-roma.json": 147} {
		if top := load(t, folder+name); len(top.Nodes) != nodes || top.CheckPath(top.Ends) != nil {
			t.Errorf("%s: %d nodes, want %d and a path between its ends", name, len(top.Nodes), nodes)
		}
	}
}
