package topology_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const hostile = "a\x1b[2J\"];x[\\<b>&lt;\t\n\u009b"

func view(name string) *control.Topology {
	return control.NewTopology(linkstate.NewGraph(
		[]linkstate.Node{
			{ID: 1, Announcement: linkstate.Announcement{Name: "roof", Position: &mesh.Position{X: 0, Y: -2.5}}, Channels: []mesh.Channel{6, 0}},
			{ID: 2, Announcement: linkstate.Announcement{Name: name, Position: &mesh.Position{X: 90}}, Channels: []mesh.Channel{6}},
			{ID: 3, Announcement: linkstate.Announcement{Position: &mesh.Position{}}, Channels: []mesh.Channel{0}},
		},
		[]linkstate.Link{
			{From: 0, To: 1, Rate: mesh.Rate5_5, Delivery: 0.9}, {From: 0, To: 1, Rate: mesh.MCS(7), Delivery: 0.25},
			{From: 1, To: 0, Rate: mesh.Rate5_5, Delivery: 0.5},
			{From: 0, To: 2, Iface: 1, Rate: mesh.Wired, Delivery: 1}, {From: 2, To: 0, Rate: mesh.Wired, Delivery: 1},
		}), "hill", 1)
}

func TestTheLabReadsWhatSoarctlWrites(t *testing.T) {
	out, err := json.Marshal(view(hostile))
	path := filepath.Join(t.TempDir(), "mesh.json")
	if err := errors.Join(err, os.WriteFile(path, out, 0o600)); err != nil {
		t.Fatal(err)
	}
	read, err := topology.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	var links []string
	for _, l := range read.Links {
		links = append(links, fmt.Sprintf("%d>%d %v %v", l.From, l.To, l.Rate, l.Delivery))
	}
	if got := strings.Join(links, ", "); got != "0>1 5.5 0.9, 0>1 mcs7 0.25, 0>2 wired 1, 1>0 5.5 0.5, 2>0 wired 1" {
		t.Errorf("got %s", got)
	}
	if n := read.Nodes[0]; n.Name != "roof" || *n.Position != (mesh.Position{Y: -2.5}) || len(n.Channels) != 2 {
		t.Errorf("got %+v", n)
	}
}
