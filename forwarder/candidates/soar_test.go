package candidates

import (
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/soarmesh/soarmesh/linkstate"
)

func wantList(t *testing.T, r Route, want string) {
	t.Helper()
	if got := letters(r); got != want {
		t.Errorf("the list is %q, want %q", got, want)
	}
}

func soarAtS(t *testing.T, ls links, limit int) Route {
	t.Helper()
	return mustSelect(t, "soar", ls.graph(), index('D'), Options{MaxCandidates: limit}).Routes[index('S')]
}

// fan joins S to D through relays that hear each other perfectly, and that
// rank in the order given.
func fan(relays string, fromS ...float64) links {
	ls := links{}
	for i, r := range relays {
		ls["S="+string(r)] = fromS[i]
		ls[string(r)+"=D"] = 1 - 0.01*float64(i)
		for _, other := range relays[:i] {
			ls[string(r)+"="+string(other)] = 1
		}
	}
	return ls
}

func TestDefaultPathIsShortestByTwoWayETX(t *testing.T) {
	g := links{"SA": 1, "AS": 0.2, "A=D": 1, "S=B": 0.8, "B=D": 0.8, "SD": 1}.graph()
	table := mustSelect(t, "etx", g, index('D'), Options{})
	if got, want := table.Path(index('S')), []linkstate.Index{index('S'), index('B'), index('D')}; !slices.Equal(got, want) {
		t.Errorf("the path is %v, want %v", got, want)
	}
	if got := table.Routes[index('S')].Cost; !near(got, 2/0.64) {
		t.Errorf("the ETX is %v, want %v", got, 2/0.64)
	}
	if got := table.Path(index('Z')); got != nil {
		t.Errorf("an unreachable node has the path %v", got)
	}
}

func TestC1ForwardersAreNearerTheDestination(t *testing.T) {
	wantList(t, soarAtS(t, links{"S=A": 0.5, "A=D": 1, "S=B": 1, "A=B": 0.45}, 0), "A")
	wantList(t, soarAtS(t, links{"S=A": 0.5, "A=D": 1, "S=B": 1, "A=B": 0.55}, 0), "AB")
}

func TestC2ForwardersAreWithinGammaTimesTheNextHop(t *testing.T) {
	wantList(t, soarAtS(t, fan("AB", 0.5, 0.25), 0), "AB")
	wantList(t, soarAtS(t, fan("AB", 0.5, 0.24), 0), "A")
	// The paper's example: a 5% link counts once the default one is as weak.
	wantList(t, soarAtS(t, fan("AB", 0.05, 0.05), 0), "AB")
}

func TestC3ForwardersAreCloseToTheSourcesDefaultPath(t *testing.T) {
	// The default path is S, A, D. From the relay R, only X is in touch with it.
	ls := links{"S=A": 1, "A=D": 1, "R=X": 0.5, "R=Y": 0.5, "X=Y": 0.26, "X=D": 0.6, "Y=Z": 1, "Z=W": 1, "W=D": 1}
	at := func(ls links, source, relay byte) Route {
		g := ls.graph()
		return NearPath(g, mustSelect(t, "etx", g, index('D'), Options{}), index(source), index(relay), Options{})
	}
	wantList(t, at(ls, 'S', 'R'), "X")
	wantList(t, at(ls, 'R', 'R'), "XY")
	closer := maps.Clone(ls)
	closer["Y=A"] = 0.26
	wantList(t, at(closer, 'S', 'R'), "XY")
	// With nobody close to the path, the default next hop still serves.
	wantList(t, at(ls, 'S', 'Y'), "Z")
	if r := at(ls, 'S', 'Q'); !math.IsInf(r.Cost, 1) || len(r.Candidates) > 0 {
		t.Errorf("an unreachable relay has the route %+v", r)
	}
}

func TestC4ForwardersHearEachOther(t *testing.T) {
	ls := fan("ABC", 0.5, 0.5, 0.5)
	wantList(t, soarAtS(t, ls, 0), "ABC")
	ls["B=A"] = 0.24
	wantList(t, soarAtS(t, ls, 0), "AC")
}

func TestListHoldsFiveForwardersUnlessTold(t *testing.T) {
	ls := fan("ABCEFGH", 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2)
	wantList(t, soarAtS(t, ls, 0), "ABCEF")
	wantList(t, soarAtS(t, ls, 2), "AB")
	wantList(t, soarAtS(t, ls, 7), "ABCEFGH")
}

func TestListEndsOnceTheVirtualLinkIsReliable(t *testing.T) {
	wantList(t, soarAtS(t, fan("ABC", 1, 1, 1), 0), "A")
	wantList(t, soarAtS(t, fan("ABC", 0.7, 0.7, 0.7), 0), "AB")
}

func TestLastForwarderGivesWayToTheBestLinkWhenLossStaysHigh(t *testing.T) {
	wantList(t, soarAtS(t, fan("ABCE", 0.4, 0.4, 0.4, 0.7), 2), "AE")
	wantList(t, soarAtS(t, fan("ABCE", 0.7, 0.7, 0.7, 0.8), 2), "AB")
	wantList(t, soarAtS(t, fan("ABCE", 0.7, 0.4, 0.4, 0.4), 2), "AB")
}

func TestNearPathAtTheSourceIsTheSOARSelector(t *testing.T) {
	for seed := range uint64(300) {
		g, o := randomCase(seed)
		etx := mustSelect(t, "etx", g, 0, o)
		for i, want := range mustSelect(t, "soar", g, 0, o).Routes {
			node := linkstate.Index(i)
			if got := NearPath(g, etx, node, node, o); got.Cost != want.Cost || !slices.Equal(got.Candidates, want.Candidates) {
				t.Fatalf("seed %d, node %d: got %+v, want %+v", seed, i, got, want)
			}
		}
	}
}

func TestSOARFigure1CostsSixByOnePathAnd2487ByFive(t *testing.T) {
	ls := fan("ABCEF", 0.2, 0.2, 0.2, 0.2, 0.2)
	for _, r := range "ABCEF" {
		ls[string(r)+"=D"], ls[string(r)+"S"], ls["S"+string(r)] = 1, 1, 0.2
		delete(ls, "S="+string(r))
	}
	for name, want := range map[string]float64{"etx": 6, "soar": 2.487, "mts": 2.487} {
		table := mustSelect(t, name, ls.graph(), index('D'), Options{})
		if got := expected(table, Options{}, index('S')); math.Abs(got-want) > 0.0005 {
			t.Errorf("%s costs %v, want %v", name, got, want)
		}
	}
}
