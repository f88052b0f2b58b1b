package promises

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
)

const monitorPort = 9477

// status is the part of soarctl status that these tests read.
type status struct {
	Name     string
	Counters struct {
		Delivered int                     `json:"packets_delivered"`
		Dropped   struct{ Malformed int } `json:"dropped_frames"`
	}
}

// checkReports compares what the two ends say, which have had the same traffic.
func (m mixedMesh) checkReports(t *testing.T, release, current version) {
	released, fresh := m[0], m[3]
	m.checkGroup(t, m[1], netip.MustParseAddr("239.2.0.1"))
	m.checkUnicast(t)

	t.Run("metrics", func(t *testing.T) {
		want, got := series(released.get(t, "/metrics")), names{}
		// A series comes and goes with what it describes.
		for start := time.Now(); !got.include(want) && time.Since(start) < patience; time.Sleep(100 * time.Millisecond) {
			for name := range series(fresh.get(t, "/metrics")) {
				got[name] = true
			}
		}
		checkKept(t, "metric", want, got)
	})
	t.Run("routes", func(t *testing.T) {
		fresh.get(t, "/")
		fresh.get(t, "/view.json")
	})
	t.Run("soarctl", func(t *testing.T) {
		fields := sameFields(t, release)
		for _, command := range []string{"status", "neighbors", "routes", "flows", "groups", "topology", "reload", "keygen", "trace n1 --count 5"} {
			args := strings.Fields(command)
			t.Run(args[0], func(t *testing.T) {
				want := released.ask(t, release, args...)
				fields.check(t, want, fresh.ask(t, current, args...))
				fields.check(t, want, fresh.ask(t, release, args...))
				fields.check(t, want, released.ask(t, current, args...))
			})
		}
		if s := decode[status](t, fresh.ask(t, release, "status")); s.Name != fresh.Name || s.Counters.Delivered == 0 {
			t.Errorf("the released soarctl reads %+v from %s", s, fresh.Name)
		}
	})
	t.Run("NetJSON", func(t *testing.T) {
		checkTopology(t, release, current, write(t, filepath.Join(t.TempDir(), "mesh.json"), released.ask(t, release, "topology")))
	})
}

func (n member) get(t *testing.T, route string) string {
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(_ context.Context, network, address string) (conn net.Conn, err error) {
			err = n.Do(func() (err error) { conn, err = net.Dial(network, address); return err })
			return conn, err
		},
	}}
	response := labtest.Must(client.Get(fmt.Sprintf("http://127.0.0.1:%d%s", monitorPort, route)))(t)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Fatalf("%s on %s: %s", route, n.Name, response.Status)
	}
	return string(labtest.Must(io.ReadAll(response.Body))(t))
}

var (
	seriesLine = regexp.MustCompile(`(?m)^(soard_\w+)(.*)`)
	label      = regexp.MustCompile(`(\w+)="[^"]*"`)
	// These labels take values from fixed lists, which queries name.
	enumerated = names{"cause": true, "use": true, "event": true, "direction": true, "level": true}
)

// series returns each metric, alone and with each of its labels.
func series(exposition string) names {
	found := names{}
	for _, line := range seriesLine.FindAllStringSubmatch(exposition, -1) {
		found[line[1]] = true
		for _, l := range label.FindAllStringSubmatch(line[2], -1) {
			if found[line[1]+"{"+l[1]+"}"] = true; enumerated[l[1]] {
				found[line[1]+"{"+l[0]+"}"] = true
			}
		}
	}
	return found
}

func (n names) include(others names) bool {
	for name := range others {
		if !n[name] {
			return false
		}
	}
	return true
}
