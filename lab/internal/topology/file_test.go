package topology

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/mesh"
)

const cleanCSV = "from,to,delivery,rate\nCafé,b,0.828,5.5\nb,Café,1,11\n"

const cleanJSON = `{"type": "NetworkGraph", "metric": "ETX",
"nodes": [{"id": "02:00:00:00:00:01", "label": "roof", "properties": {"x": 3, "y": 4}},
  {"id": "02:00:00:00:00:02", "label": "\u001b[31m"}, {"id": 3}],
"links": [
  {"source": "02:00:00:00:00:01", "target": "02:00:00:00:00:02", "cost": 4},
  {"source": "02:00:00:00:00:02", "target": 3, "cost": 9,
   "properties": {"delivery": 0.3, "rate": "mcs7", "channel": 36}}]}`

func parse(t *testing.T, text string) *Topology {
	t.Helper()
	top, err := Parse("f", text)
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return top
}

func TestCSVAsPeopleSaveIt(t *testing.T) {
	want := parse(t, cleanCSV)
	if l := want.Links[0]; l != (Link{From: 0, To: 1, Channel: DefaultChannel, Rate: mesh.Rate5_5, Delivery: 0.828}) {
		t.Fatalf("first link %+v", l)
	}
	for _, text := range []string{
		"from\tto\tnote\tdelivery\trate\nCafé\tb\t\t0.828\t5.5\nb\tCafé\t\t1\t11",
		"sep=;\nFROM;To;Delivery;Rate\nCafé;b;0,828;5,5\nb;Café;1,000;11\n;;;\n",
		"My \"mesh\", from the roof\n\nrate, delivery, to, from,\n5.5 Mb/s, 82.8 %, b, \"Café\",\n  \n11M,100%,CAFÉ,B,\n",
		"# from,to,delivery (%),rate [Mb/s]\nCafe\u0301,b,\"82,8\",5.5\n# b,c,1,1\nb,Café,100,11\n",
		"```\n" + cleanCSV + cleanCSV + "```\n",
	} {
		if got := parse(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v", text, got)
		}
	}
}

func TestChannelsAndCablesGiveInterfaces(t *testing.T) {
	top := parse(t, "from,to,delivery,channel\na,b,1,cable\nb,c,1,36\nb,d,1,\n")
	if got := top.Nodes[1].Channels; !slices.Equal(got, []mesh.Channel{1, 36, Cable}) {
		t.Errorf("channels %v", got)
	}
}

func TestNetJSON(t *testing.T) {
	top := parse(t, cleanJSON)
	want := []Link{
		{From: 0, To: 1, Channel: 1, Delivery: 0.5},
		{From: 1, To: 0, Channel: 1, Delivery: 0.5},
		{From: 1, To: 2, Channel: 36, Rate: mesh.MCS(7), Delivery: 0.3},
	}
	if !slices.Equal(top.Links, want) || top.Nodes[0].Name != "roof" || top.Nodes[0].Position.Y != 4 || top.Nodes[1].Name != "02:00:00:00:00:02" {
		t.Errorf("got %+v", top)
	}
	if pair, err := top.ParsePair("02:00:00:00:00:02:02:00:00:00:00:01"); err != nil || pair != (Pair{1, 0}) {
		t.Errorf("pair %v, %v", pair, err)
	}
}

func TestFaultsNameTheirLineAndCause(t *testing.T) {
	const head = "title\n\nfrom,to,delivery\n"
	var crowd strings.Builder
	for i := range MaxNodes {
		fmt.Fprintf(&crowd, "hub,%d,1\n", i)
	}
	for _, c := range [][2]string{
		{"", "is empty"},
		{head, "has no links"},
		{"a,b,1\n", "line 1: no header"},
		{"\nfrom,to,loss\n", "line 2: the header has no column named delivery"},
		{"from,to,delivery,Delivery\n", "line 1: two columns"},
		{head + "a,b,1.4\n", "line 4: delivery 1.4 is out of range"},
		{head + "a,b,NaN\n", `line 4: delivery "NaN" is not a number`},
		{head + "a,b,0,85\n", "line 4: 4 values under a header of 3"},
		{head + "a,,1\n", "line 4: the column to is empty"},
		{head + "a,A,1\n", "line 4: a link from a to itself"},
		{head + "a,\"b,1\n", "line 4: extraneous or missing \""},
		{head + "a,\x1b[0m,1\n", `line 4: the name "\x1b[0m" holds a control`},
		{head + "a,b,1\n\na,b,0.5\n", "line 6: two values for the link from a to b: 0.5 here and 1 on line 4"},
		{cleanCSV + "b,Café,0.5,\n", "line 4: two values"},
		{cleanCSV + "b,c,0.5,7\n", `line 4: rate "7" is not an 802.11 rate`},
		{head + crowd.String(), "line 10003: more than 10000 nodes"},
		{strings.Replace(cleanJSON, `"target": 3`, `"target": 4`, 1), `line 6: a link names the unknown node "4"`},
		{strings.Replace(cleanJSON, `"cost": 4`, `"cost": 0.5`, 1), `line 5: the cost "0.5"`},
		{strings.Replace(cleanJSON, `"cost": 4`, `"cost": 4,`, 1), "line 5: invalid character"},
		{strings.Replace(cleanJSON, `{"id": 3}`, `3`, 1), "line 3: found number"},
		{strings.Replace(cleanJSON, "ETX", "hops", 1), `the metric "hops"`},
		{"// exported\n" + cleanJSON, "line 1: invalid character"},
		{strings.Replace(cleanJSON, "Graph", "Routes", 1), `line 1: the type is "NetworkRoutes"`},
	} {
		if _, err := Parse("f", c[0]); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("got %v, want %q", err, c[1])
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(cleanCSV)
	f.Add(cleanJSON)
	f.Add("hops=3,skip=5%")
	f.Add("cable=1,capacity=2,delay=10")
	f.Add("from,to,delivery,channel,cable_mbps,cable_delay_ms,cable_queue_ms\na,b,1,cable,2,10,0\n")
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = chain(parseParameters("chain", text))
		top, err := Parse("f", text)
		if err != nil {
			return
		}
		_, _, _ = top.ParseGroup(text[:min(len(text), 40)])
		for _, l := range top.Links {
			if _, ok := top.Nodes[l.To].Iface(l.Channel); !ok || l.Delivery < 0 || l.Delivery > 1 {
				t.Errorf("accepted %+v", l)
			}
		}
	})
}
