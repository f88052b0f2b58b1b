package monitor

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// sample has one of everything, some things twice, and this name wherever a name goes.
func sample(name string) *Report {
	a, b := control.Node{ID: 1, Name: name}, control.Node{ID: 2, Name: name}
	group := netip.MustParseAddr("239.1.2.3")
	neighbor := control.Neighbor{Node: b, Interface: "wlan0", Signal: -60, ETX: 2.5, CapacityMbps: 2, RoundTripMS: 40, DeliveryIn: 0.5, Rates: []control.NeighborRate{{Rate: mesh.MCS(7), DeliveryIn: 0.5, DeliveryOut: 0.8}}}
	flow := control.Flow{Protocol: "soar", Role: "source", Source: a, Destination: b, Sent: 5}
	return &Report{
		Status: &control.Status{
			Node: a, Mesh: name, Nodes: 3, Interfaces: []control.Interface{{Name: "wlan0", Up: true}},
			Counters: control.Counters{DroppedFrames: map[string]uint64{"wrong_key": 7}, DroppedPackets: map[string]uint64{"queue": 3}},
			Airtime:  control.Airtime{Seconds: 49, Data: 1.0 / 49},
		},
		Neighbors: []control.Neighbor{{Node: b, Interface: "wlan0"}, neighbor}, Flows: []control.Flow{flow, flow},
		Multicast: &control.Multicast{
			Groups:  []control.Group{{Address: group, Here: control.Joined, Members: []control.Node{a, b}}},
			Streams: []control.Stream{{Protocol: "morp", Source: b, Group: group, Delivered: 9, Expected: 10}, {Protocol: "flood", Source: b}},
		},
		Graph: linkstate.NewGraph([]linkstate.Node{
			{ID: 1, Announcement: linkstate.Announcement{Name: name, Position: &mesh.Position{X: math.NaN()}}},
			{ID: 2, Announcement: linkstate.Announcement{Prefixes: []netip.Prefix{netip.MustParsePrefix("::/0")}}}, {ID: 3},
		}, []linkstate.Link{
			{From: 0, To: 1, Rate: mesh.Rate6, Delivery: 1}, {From: 0, To: 1, Rate: mesh.Rate24, Delivery: 0.8}, {From: 0, To: 1, Rate: mesh.Rate54, Delivery: 0.1},
			{From: 1, To: 0, Rate: mesh.Rate6, Delivery: 0.5}, {From: 2, To: 0, Rate: mesh.Rate6, Delivery: 0.25},
		}),
	}
}

func sourceOf(r *Report) Source {
	return func(context.Context, mesh.NodeID) (*Report, error) { return r, nil }
}

func request(source Source, method, host, target, body string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, target, strings.NewReader(body))
	r.Host = host
	(&handler{hosts: []string{"roof.example"}, source: source, turn: make(chan struct{}, 1)}).ServeHTTP(w, r)
	return w
}

func get(r *Report, target string) string {
	return request(sourceOf(r), http.MethodGet, "localhost", target, "").Body.String()
}

var seriesLine = regexp.MustCompile(`^((\w+)(?:\{(?:\w+="(?:[^"\\\n]|\\["\\n])*",?)+\})?) (-?[\d.e+-]+)$`)

// scrape holds the text to Prometheus's grammar, and returns each series' value.
func scrape(t *testing.T, r *Report) map[string]string {
	values, family := map[string]string{}, ""
	for line := range strings.Lines(get(r, "/metrics")) {
		if rest, ok := strings.CutPrefix(line, "# "); ok {
			family = strings.Fields(rest)[1]
			continue
		}
		m := seriesLine.FindStringSubmatch(strings.TrimSuffix(line, "\n"))
		if m == nil || values[m[1]] != "" || m[2] != family && !strings.HasPrefix(line, "process_") {
			t.Fatalf("%q is malformed, repeated, or outside its family", line)
		}
		values[m[1]] = m[3]
	}
	return values
}

func TestMetrics(t *testing.T) {
	values := scrape(t, sample(`a"} 1\`))
	const a, b, name = `"00:00:00:00:00:01"`, `"00:00:00:00:00:02"`, `"a\"} 1\\"`
	for series, want := range map[string]string{
		`soard_nodes`: "3", `soard_dropped_frames_total{cause="wrong_key"}`: "7", `soard_dropped_packets_total{cause="queue"}`: "3",
		`soard_airtime_seconds_total{use="data"}`: "1", `soard_interface_up{interface="wlan0"}`: "1",
		`soard_group_members{group="239.1.2.3"}`: "2", `soard_group_delivery_ratio{group="239.1.2.3"}`: "0.9",
		`soard_neighbor_capacity_bits_per_second{id=` + b + `,name=` + name + `,interface="wlan0"}`:                                                                          "2e+06",
		`soard_neighbor_round_trip_seconds{id=` + b + `,name=` + name + `,interface="wlan0"}`:                                                                                "0.04",
		`soard_neighbor_delivery_ratio{id=` + b + `,name=` + name + `,interface="wlan0",rate="mcs7",direction="out"}`:                                                        "0.8",
		`soard_flow_packets_total{protocol="soar",role="source",source=` + a + `,source_name=` + name + `,destination=` + b + `,destination_name=` + name + `,event="sent"}`: "10",
	} {
		if values[series] != want {
			t.Errorf("%s is %q; want %s", series, values[series], want)
		}
	}
	manual, err := os.ReadFile("../../../docs/monitoring.md")
	for series := range values {
		if name, _, _ := strings.Cut(series, "{"); strings.HasPrefix(name, "soard_") && !bytes.Contains(manual, []byte("`"+name+"`")) {
			t.Fatalf("the manual lacks %s: %v", name, err)
		}
	}
}

func TestLabelSetsAreBounded(t *testing.T) {
	r := sample("a")
	for i := range 1000 {
		group := netip.AddrFrom4([4]byte{239, 2, byte(i >> 8), byte(i)})
		r.Flows = append(r.Flows, control.Flow{Source: control.Node{ID: mesh.NodeID(i + 10)}, Sent: 1})
		r.Multicast.Groups = slices.Insert(r.Multicast.Groups, 0, control.Group{Address: group, Members: make([]control.Node, 5)})
		r.Multicast.Streams = append(r.Multicast.Streams, control.Stream{Group: group})
	}
	values := scrape(t, r)
	if len(values) > 1200 || values[`soard_omitted{kind="flows"}`] != fmt.Sprint(1001-maxFlows) || values[`soard_group_joined{group="239.1.2.3"}`] != "1" {
		t.Errorf("%d series; want few, the rest counted, and this node's own group kept", len(values))
	}
}

func TestMapHasEachPairOnceAtItsBestRate(t *testing.T) {
	var v view
	if err := json.Unmarshal([]byte(get(sample("a\x1b"), "/view.json")), &v); err != nil {
		t.Fatal(err)
	}
	want := []mapLink{{0, 1, direction{0.8, mesh.Rate24}, direction{0.5, mesh.Rate6}}, {A: 2, Forth: direction{0.25, mesh.Rate6}}}
	if !slices.Equal(v.Links, want) || v.Nodes[0].Name != `a\x1b` || v.Nodes[0].Position != nil || !v.Nodes[1].Gateway {
		t.Errorf("got %+v and %+v", v.Nodes, v.Links)
	}
}

func TestRequests(t *testing.T) {
	for line, want := range map[string]int{
		"GET 127.0.0.1:9477 /": 200, "GET [::1]:9477 /metrics": 200, "HEAD [fd77::1] /page.js": 200, "GET LocalHost:1 /page.css": 200,
		"GET Roof.Example.:9477 /view.json?to=02:00:00:00:01:00": 200,
		"GET other.example:9477 /metrics":                        421, "GET localhost.example /": 421, "GET 127.0.0.1.example /view.json": 421, "GET  /": 421,
		"POST localhost /metrics": 405, "GET localhost / body": 413, "GET localhost /view.json?to=roof": 400,
		"GET localhost /page/": 404, "GET localhost /../server.go": 404, "GET localhost /debug/pprof/": 404,
	} {
		words := strings.Split(line+" ", " ")
		w := request(sourceOf(sample("a")), words[0], words[1], words[2], words[3])
		if w.Code != want || w.Body.Len() == 0 || !strings.HasPrefix(w.Header().Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s: got %d, %v; want %d", line, w.Code, w.Header(), want)
		}
	}
	stopped := func(context.Context, mesh.NodeID) (*Report, error) { return nil, errors.New("stopped") }
	if w := request(stopped, http.MethodGet, "localhost", "/metrics", ""); w.Code != http.StatusServiceUnavailable {
		t.Errorf("with no report: got %d", w.Code)
	}
}

// pipes is a listener that works in virtual time.
type pipes struct {
	net.Listener
	conns chan net.Conn
}

func (p pipes) Close() error { close(p.conns); return nil }

func (p pipes) Accept() (net.Conn, error) {
	if conn, ok := <-p.conns; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func TestClientsAreLimited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener := pipes{conns: make(chan net.Conn, 2*maxConnections)}
		go Serve(t.Context(), listener, nil, sourceOf(sample("a")))
		send := func(text string) net.Conn {
			near, far := net.Pipe()
			listener.conns <- far
			go func() { _, _ = io.WriteString(near, text) }()
			return near
		}
		const good = "GET /metrics HTTP/1.1\r\nHost: localhost\r\n"
		check := func(what, text string, status int, wait time.Duration) {
			start, conn := time.Now(), send(text)
			defer conn.Close()
			response, err := http.ReadResponse(bufio.NewReader(conn), nil)
			if took := time.Since(start); err != nil || response.StatusCode != status || took < wait || took > wait+time.Second {
				t.Errorf("%s: got %v, %v after %v; want %d after %v", what, response, err, took, status, wait)
			}
		}
		for stalled, wait := range map[string]time.Duration{good: readTimeout, good + "\r\n": writeTimeout} {
			for range maxConnections {
				defer send(stalled).Close()
			}
			check("behind clients that stall", good+"\r\n", http.StatusOK, wait)
			time.Sleep(time.Second)
		}
		check("a long request", good+"Cookie: "+strings.Repeat("a", 8192)+"\r\n\r\n", http.StatusRequestHeaderFieldsTooLarge, 0)
		time.Sleep(time.Second)
	})
}

func FuzzNames(f *testing.F) {
	f.Add("</script>\"\\\n# TYPE x\xff")
	f.Fuzz(func(t *testing.T, name string) {
		if got, want := len(scrape(t, sample(name))), len(scrape(t, sample("a"))); got != want {
			t.Errorf("%d series; want %d", got, want)
		}
		if text := get(sample(name), "/view.json"); !json.Valid([]byte(text)) || strings.Contains(text, "<") {
			t.Error(text)
		}
		request(sourceOf(sample("a")), http.MethodGet, name, "/", "")
	})
}
