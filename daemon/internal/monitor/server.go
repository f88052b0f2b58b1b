// Package monitor is soard's read-only HTTP server: Prometheus metrics and the
// status page.
package monitor

import (
	"bytes"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// The limits on clients.
const (
	maxConnections = 16
	// net/http allows 4096 bytes more than it is told.
	maxHeader    = 8192 - 4096
	readTimeout  = 5 * time.Second
	writeTimeout = 10 * time.Second
)

// The page needs nothing but its own files, and the browser refuses to turn text into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed page
var page embed.FS

var files = map[string]struct{ name, kind string }{
	"/":          {"index.html", "text/html"},
	"/page.css":  {"page.css", "text/css"},
	"/page.js":   {"page.js", "text/javascript"},
	"/map.js":    {"map.js", "text/javascript"},
	"/layout.js": {"layout.js", "text/javascript"},
	"/icon.svg":  {"icon.svg", "image/svg+xml"},
}

// Report is a node's state at one moment.
type Report struct {
	Status    *control.Status
	Neighbors []control.Neighbor
	Flows     []control.Flow
	Multicast *control.Multicast
	Graph     *linkstate.Graph
	// Route is nil unless one was asked for and exists.
	Route *control.Route
}

// Source returns a Report, with the route toward a node unless that is zero.
type Source func(ctx context.Context, toward mesh.NodeID) (*Report, error)

// Listen opens the server's socket. The address need not exist yet, so that a
// LAN that comes up late cannot keep the mesh from starting.
func Listen(ctx context.Context, address netip.AddrPort) (net.Listener, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var errOption error
		err := raw.Control(func(fd uintptr) { errOption = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_FREEBIND, 1) })
		return errors.Join(err, errOption)
	}}
	network := "tcp"
	if address.Addr().Is4() {
		network = "tcp4" // Or else 0.0.0.0 would open IPv6 too.
	}
	listener, err := config.Listen(ctx, network, address.String())
	if err != nil {
		return nil, fmt.Errorf("monitor: %w; give listen in [monitor] a free port from 1024 up", err)
	}
	return listener, nil
}

// Serve answers until ctx ends. Requests may name the server by an IP address,
// as localhost, or by one of hosts, which are in lower case.
func Serve(ctx context.Context, listener net.Listener, hosts []string, source Source) {
	server := &http.Server{
		Handler:        &handler{hosts: hosts, source: source, turn: make(chan struct{}, 1)},
		MaxHeaderBytes: maxHeader, ReadTimeout: readTimeout, WriteTimeout: writeTimeout,
		BaseContext: func(net.Listener) context.Context { return ctx },
		ErrorLog:    log.New(io.Discard, "", 0), // No client may fill the log.
	}
	// Idle browsers would hold the few places.
	server.SetKeepAlivesEnabled(false)
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	_ = server.Serve(netutil.LimitListener(listener, maxConnections))
}

type handler struct {
	hosts  []string
	source Source
	// turn lets one report be made at a time.
	turn chan struct{}
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", contentPolicy)
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	file, isFile := files[r.URL.Path]
	switch {
	case !h.knownAs(r.Host):
		http.Error(w, "soard does not answer to this host name; use its IP address, or add the name to hosts in [monitor]", http.StatusMisdirectedRequest)
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "this server is read-only; use GET", http.StatusMethodNotAllowed)
	case r.ContentLength != 0:
		http.Error(w, "this server takes no request body; leave it out", http.StatusRequestEntityTooLarge)
	case isFile:
		content, _ := page.ReadFile("page/" + file.name)
		header.Set("Content-Type", file.kind+"; charset=utf-8")
		_, _ = w.Write(content)
	case r.URL.Path == "/metrics":
		h.report(w, r, "text/plain; version=0.0.4; charset=utf-8", 0, writeMetrics)
	case r.URL.Path == "/view.json":
		h.view(w, r)
	default:
		http.Error(w, "there is no such page; try / or /metrics", http.StatusNotFound)
	}
}

// knownAs defeats DNS rebinding, which needs a name that an outsider controls.
func (h *handler) knownAs(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if _, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return true
	}
	host = strings.ToLower(strings.TrimSuffix(host, "."))
	return host == "localhost" || slices.Contains(h.hosts, host)
}

func (h *handler) view(w http.ResponseWriter, r *http.Request) {
	var toward mesh.NodeID
	if to := r.URL.Query().Get("to"); to != "" && toward.UnmarshalText([]byte(to)) != nil {
		http.Error(w, "to is not a node's identity; write it as 02:00:00:00:01:00", http.StatusBadRequest)
		return
	}
	h.report(w, r, "application/json", toward, func(w io.Writer, r *Report) error { return json.NewEncoder(w).Encode(newView(r)) })
}

// report gives up its turn before it sends, so that a slow reader delays nobody.
func (h *handler) report(w http.ResponseWriter, r *http.Request, kind string, toward mesh.NodeID, write func(io.Writer, *Report) error) {
	ctx, cancel := context.WithTimeout(r.Context(), writeTimeout/2)
	defer cancel()
	var body bytes.Buffer
	err := func() error {
		select {
		case h.turn <- struct{}{}:
			defer func() { <-h.turn }()
		case <-ctx.Done():
			return ctx.Err()
		}
		report, err := h.source(ctx, toward)
		if err != nil {
			return err
		}
		return write(&body, report)
	}()
	if err != nil {
		http.Error(w, fmt.Sprintf("soard gave no report: %v; try again", err), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", kind)
	_, _ = body.WriteTo(w)
}
