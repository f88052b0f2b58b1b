package soarctl

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/survey"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const hostile = "a\x1b[2J\"];x[\\<b>&lt;\t\n\u009b"

// canned is a daemon that gives one reply to everything.
type canned struct{ control.Reply }

func (c canned) Answer(context.Context, control.Request) (control.Reply, error) {
	return c.Reply, nil
}

func (canned) Capture(context.Context, io.Writer) error { return errors.New("busy") }

func (c canned) Survey(_ context.Context, _ control.Request, progress func(control.Survey)) (*control.Survey, error) {
	if c.Error != "" {
		return nil, errors.New(c.Error)
	}
	progress(control.Survey{To: c.Reply.Survey.To, Interface: hostile, Progress: survey.Progress{Phase: "goodput", Share: 0.8}})
	return c.Reply.Survey, nil
}

func soarctl(t *testing.T, reply control.Reply, args string) (string, error) {
	path := filepath.Join(t.TempDir(), "s")
	listener, err := control.Listen(path)
	if err != nil {
		t.Fatal(err)
	}
	go control.Serve(t.Context(), listener, canned{reply})
	var out strings.Builder
	cmd := newCommand()
	cmd.SetOut(&out)
	cmd.SetErr(&out)
	cmd.SetArgs(strings.Fields("--socket " + path + " " + args))
	err = cmd.ExecuteContext(t.Context())
	return out.String(), err
}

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

// The lab's tests check that it reads this form.
func TestTheTopologyIsWrittenAsItCame(t *testing.T) {
	out, err := soarctl(t, control.Reply{Topology: view(hostile)}, "topology")
	var read control.Topology
	if err := errors.Join(err, json.Unmarshal([]byte(out), &read)); err != nil || !reflect.DeepEqual(&read, view(hostile)) {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestAHostileNameStaysText(t *testing.T) {
	n := control.Node{ID: 2, Name: hostile}
	reply := control.Reply{
		Status:    &control.Status{Node: n, Problems: []control.Finding{{Subject: hostile, Detail: hostile, Cure: hostile}}},
		Neighbors: []control.Neighbor{{Node: n}}, Routes: []control.Route{{Node: n, Candidates: []control.Node{n}}},
		Flows: []control.Flow{{Source: n}}, Topology: view(hostile), Findings: []control.Finding{{Subject: hostile}},
		Multicast: &control.Multicast{Groups: []control.Group{{Members: []control.Node{n}}}, Streams: []control.Stream{{Source: n}}},
		Trace:     &control.Trace{To: n, Answered: 1, Paths: []control.TracePath{{Relays: []control.Node{n}}}},
	}
	for _, args := range []string{"status", "neighbors", "routes", "flows", "groups", "doctor", "trace x"} {
		out, err := soarctl(t, reply, args)
		if err != nil || strings.ContainsAny(out, "\x1b\t\u009b") || !strings.Contains(out, control.Printable(hostile)) {
			t.Errorf("%s: %v\n%q", args, err, out)
		}
	}
	out, _ := soarctl(t, reply, "topology --format dot")
	for _, want := range []string{
		`"00:00:00:00:00:02" [label="a\\x1b[2J\"];x[\\<b>&amp;lt;\\x09\\x0a\\u009b"];`,
		`"00:00:00:00:00:01" -> "00:00:00:00:00:02" [label="25% at mcs7"`,
	} {
		if !strings.Contains(out, want) {
			t.Errorf("no %s in\n%s", want, out)
		}
	}
}

func TestEmptyListsAreListsInJSON(t *testing.T) {
	for _, command := range []string{"neighbors", "routes", "flows"} {
		if out, err := soarctl(t, control.Reply{}, "--json "+command); err != nil || out != "[]\n" {
			t.Errorf("%s: got %q, %v", command, out, err)
		}
	}
}

func TestKeygenPrintsAKeyFile(t *testing.T) {
	plain, _ := soarctl(t, control.Reply{}, "keygen")
	inJSON, _ := soarctl(t, control.Reply{}, "keygen --json")
	var second struct{ Key string }
	_ = json.Unmarshal([]byte(inJSON), &second)
	path := filepath.Join(t.TempDir(), "key")
	_ = os.WriteFile(path, []byte(plain+second.Key), 0o600)
	if keys, err := config.ReadKeys(path); err != nil || len(keys) != 2 {
		t.Errorf("got %d keys, %v", len(keys), err)
	}
}

func TestMistakesAndFailuresAreErrors(t *testing.T) {
	reply := control.Reply{Findings: []control.Finding{{Level: control.Failure}}, Trace: &control.Trace{Sent: 1}}
	for args, want := range map[string]string{
		"stats": "did you mean status?", "status --x": "see soarctl status --help", "trace": "trace takes one node",
		"topology --format png": "use netjson or dot", "capture": "busy", "doctor": errReported.Error(), "trace x": errReported.Error(),
		"survey": "survey takes one neighbour", "survey x --duration 1h": "--duration: a survey cannot take 1h0m0s; give 3s to 5m0s",
		"survey x --output /nowhere/r.json": "give another --output",
	} {
		if _, err := soarctl(t, reply, args); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", args, err, want)
		}
	}
}
