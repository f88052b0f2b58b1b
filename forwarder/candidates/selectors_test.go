package candidates

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

func TestThesisFigure41(t *testing.T) {
	g := links{"SA": 0.67, "SB": 0.85, "SD": 0.15, "BA": 0.64, "AD": 0.4, "BD": 0.31}.graph()
	for _, c := range []struct {
		name  string
		limit int
		list  string
		cost  float64
	}{
		{"exor", 2, "AB", 3.64}, {"oapf", 2, "DB", 3.46}, {"lcor", 2, "DA", 3.36}, {"mts", 2, "DA", 3.36},
		{"exor", 3, "DAB", 3.22}, {"oapf", 3, "DAB", 3.22}, {"lcor", 3, "DAB", 3.22}, {"mts", 3, "DAB", 3.22},
		{"exor", 1, "A", 3.99}, {"mts", 0, "DAB", 3.22},
	} {
		table := mustSelect(t, c.name, g, index('D'), Options{MaxCandidates: c.limit})
		// The thesis truncates.
		list, cost := letters(table.Routes[index('S')]), expected(table, Options{}, index('S'))
		if list != c.list || cost < c.cost || cost >= c.cost+0.01 {
			t.Errorf("%s(%d) gives %s at %v, want %s at %v", c.name, c.limit, list, cost, c.list, c.cost)
		}
	}
}

func airtime(_ linkstate.Index, _ mesh.Iface, r mesh.Rate) float64 {
	return float64(r.Cost(1400).Microseconds())
}

// Either relay alone is cheaper to reach slowly, but together they make the
// fast rate the better one.
func TestMTSChoosesRateAndCandidatesTogether(t *testing.T) {
	var all []linkstate.Link
	for _, relay := range []linkstate.Index{1, 2} {
		all = append(all,
			linkstate.Link{From: 3, To: relay, Rate: mesh.Rate6, Delivery: 1},
			linkstate.Link{From: 3, To: relay, Rate: mesh.Rate12, Delivery: 0.45},
			linkstate.Link{From: relay, To: 0, Rate: mesh.Rate12, Delivery: 1})
	}
	g := linkstate.NewGraph(blankNodes(4), all)
	for limit, want := range map[int]mesh.Rate{1: mesh.Rate6, 2: mesh.Rate12} {
		if r := mustSelect(t, "mts", g, 0, Options{MaxCandidates: limit, Weight: airtime}).Routes[3]; r.Rate != want || len(r.Candidates) != limit {
			t.Errorf("with a cap of %d the route is %+v, want rate %v", limit, r, want)
		}
	}
}

func TestMTSChangesChannelOnlyWhenThatCostsLittle(t *testing.T) {
	for other, want := range map[float64]mesh.Iface{1: 1, 0.95: 1, 0.8: 0} {
		nodes := blankNodes(4)
		for i := range nodes {
			nodes[i].Channels = []mesh.Channel{36, 149}
		}
		g := linkstate.NewGraph(nodes, []linkstate.Link{
			{From: 1, To: 0, Iface: 0, Delivery: 1},
			{From: 2, To: 1, Iface: 0, Delivery: 1}, {From: 2, To: 1, Iface: 1, Delivery: other},
			{From: 3, To: 2, Iface: 0, Delivery: 1}, {From: 3, To: 2, Iface: 1, Delivery: 1},
		})
		table := mustSelect(t, "mts", g, 0, Options{})
		if got := table.Routes[2].Iface; got != want || table.Routes[3].Iface != 1-want {
			t.Errorf("with %v on the other channel, the routes are %+v", other, table.Routes)
		}
		if got, want := table.Routes[3].Cost, expected(table, Options{}, 3); !near(got, want) {
			t.Errorf("the cost is %v, but the expectation is %v", got, want)
		}
	}
}

func TestInvariantsHoldWithChannelsAndExtremeWeights(t *testing.T) {
	weights := []float64{1e-18, 1, 1e18, 0, -1, math.NaN(), math.Inf(1), 3}
	for seed := range uint64(500) {
		g, o := randomCase(seed)
		for i := range g.Len() {
			g.Node(linkstate.Index(i)).Channels = []mesh.Channel{1, 11}
		}
		if seed%2 == 0 {
			o.Weight = func(from linkstate.Index, _ mesh.Iface, r mesh.Rate) float64 {
				return weights[(int(from)+int(r)/12+int(seed/2))%len(weights)]
			}
		}
		for _, name := range Names() {
			checkInvariants(t, name, g, mustSelect(t, name, g, 0, o), o)
		}
	}
}

// thesisCurve is shadowing with β = 2.7, σ = 6 dB and 0.7039 at 100 m.
var thesisCurve = shadowing{math.Erfcinv(2*0.7039) - thesisSlope*math.Log(100), thesisSlope}

// placed joins the nodes that hear each other at least a tenth of the time.
func placed(positions []mesh.Position) *linkstate.Graph {
	nodes := blankNodes(len(positions))
	var all []linkstate.Link
	for i, p := range positions {
		nodes[i].Position = &p
		for j, q := range positions {
			if d := thesisCurve.delivery(p.Distance(q)); d >= 0.1 {
				all = append(all, linkstate.Link{From: linkstate.Index(i), To: linkstate.Index(j), Rate: mesh.Rate6, Delivery: d})
			}
		}
	}
	return linkstate.NewGraph(nodes, all)
}

// scattered puts node 0 in a corner of a square, and the rest at random.
func scattered(n int, diagonal float64) *linkstate.Graph {
	rng, side := rand.New(rand.NewPCG(1, 1)), diagonal/math.Sqrt2
	positions := make([]mesh.Position, n)
	for i := 1; i < n; i++ {
		positions[i] = mesh.Position{X: side * rng.Float64(), Y: side * rng.Float64()}
	}
	return placed(positions)
}

func TestGeographicSelectorsOnALine(t *testing.T) {
	// A is the sender, and the destination is I. Progress is greatest with
	// candidates at 102 and 150 m.
	var line []mesh.Position
	for _, x := range []float64{0, 50, 100, 125, 150, 200, 230, 400, 600} {
		line = append(line, mesh.Position{X: x})
	}
	for name, want := range map[string]string{"por": "GF", "dpor": "EC", "cmpd": "EC"} {
		r := mustSelect(t, name, placed(line), index('I'), Options{MaxCandidates: 2}).Routes[0]
		if letters(r) != want || r.Cost != 600 {
			t.Errorf("%s gives %s at %v, want %s at 600", name, letters(r), r.Cost, want)
		}
	}
}

func TestGeographicSelectorsAvoidDeadEnds(t *testing.T) {
	// B is nearer the destination E than C is, but hears nobody nearer still.
	g := placed([]mesh.Position{{}, {X: 200}, {X: 120, Y: 180}, {X: 330, Y: 270}, {X: 480, Y: 100}})
	for _, name := range []string{"por", "dpor", "cmpd"} {
		table := mustSelect(t, name, g, index('E'), Options{})
		if got := letters(table.Routes[0]); got != "C" || !math.IsInf(table.Routes[index('B')].Cost, 1) {
			t.Errorf("%s gives %q, and the dead end %+v", name, got, table.Routes[index('B')])
		}
	}
}

func TestCMPDRecoversThePropagationModelFromTheLinks(t *testing.T) {
	got := newSelection(scattered(20, 500), 0, Options{}).fitShadowing(mesh.Rate6)
	if math.Abs(got.slope-thesisCurve.slope) > 1e-6 || math.Abs(got.intercept-thesisCurve.intercept) > 1e-6 {
		t.Errorf("the fit is %+v, want %+v", got, thesisCurve)
	}
}

func TestRefusals(t *testing.T) {
	plain := links{"A=B": 1}.graph()
	for _, c := range []struct {
		name string
		g    *linkstate.Graph
		to   linkstate.Index
		o    Options
		want string
	}{
		{"por", plain, 0, Options{}, "has no position"},
		{"dpor", plain, 0, Options{}, "has no position"},
		{"cmpd", placed([]mesh.Position{{}, {X: math.NaN()}}), 0, Options{}, "has no position"},
		{"lcor", scattered(80, 300), 0, Options{}, "use mts"},
		{"mts", plain, 26, Options{}, "not among"},
		{"mts", plain, 0, Options{MaxCandidates: -1}, "0 for no cap"},
		{"best", plain, 0, Options{}, "use one of soar, exor"},
	} {
		selector, err := ByName(c.name)
		if err == nil {
			_, err = selector.Select(c.g, c.to, c.o)
		}
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: the error is %v, want one with %q", c.name, err, c.want)
		}
	}
}

func TestMTSEqualsLCOROnDenseLayouts(t *testing.T) {
	g := scattered(30, 400)
	for limit := 1; limit <= 4; limit++ {
		o := Options{MaxCandidates: limit}
		want := mustSelect(t, "lcor", g, 0, o)
		for i, r := range mustSelect(t, "mts", g, 0, o).Routes {
			if !near(r.Cost, want.Routes[i].Cost) {
				t.Errorf("cap %d, node %d: mts has %+v, lcor %+v", limit, i, r, want.Routes[i])
			}
		}
	}
}
