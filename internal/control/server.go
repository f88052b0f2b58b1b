package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"
)

// The limits on clients.
const (
	MaxRequest = 4096
	MaxClients = 16
	// MaxProbes is the most probes of one trace.
	MaxProbes = 200

	requestTimeout = 2 * time.Second
	answerTimeout  = 30 * time.Second
	writeTimeout   = 5 * time.Second
)

// Command is what a client asks for.
type Command string

// The commands.
const (
	CommandStatus    Command = "status"
	CommandNeighbors Command = "neighbors"
	CommandRoutes    Command = "routes"
	CommandFlows     Command = "flows"
	CommandGroups    Command = "groups"
	CommandTopology  Command = "topology"
	CommandTrace     Command = "trace"
	CommandSurvey    Command = "survey"
	CommandCapture   Command = "capture"
	CommandReload    Command = "reload"
	CommandDoctor    Command = "doctor"
)

// Request is a client's line.
type Request struct {
	Command Command `json:"command"`
	// Node is a trace's or a survey's, and Count a trace's.
	Node  string `json:"node,omitempty"`
	Count int    `json:"count,omitempty"`
	// A survey has defaults for these.
	Interface  string `json:"interface,omitempty"`
	DurationMS int32  `json:"duration_ms,omitempty"`
}

// Reply is the daemon's line. The command decides which field is set.
type Reply struct {
	Error     string     `json:"error,omitempty"`
	Status    *Status    `json:"status,omitempty"`
	Neighbors []Neighbor `json:"neighbors,omitempty"`
	Routes    []Route    `json:"routes,omitempty"`
	Flows     []Flow     `json:"flows,omitempty"`
	Multicast *Multicast `json:"multicast,omitempty"`
	Topology  *Topology  `json:"topology,omitempty"`
	Trace     *Trace     `json:"trace,omitempty"`
	Survey    *Survey    `json:"survey,omitempty"`
	Findings  []Finding  `json:"findings,omitempty"`
}

// Handler is the daemon. Its methods must return soon after ctx ends.
type Handler interface {
	Answer(ctx context.Context, r Request) (Reply, error)
	// Capture writes pcap until ctx ends. If it fails before it writes, the
	// client gets the error.
	Capture(ctx context.Context, w io.Writer) error
	// Survey calls progress often, and then returns the report.
	Survey(ctx context.Context, r Request, progress func(Survey)) (*Survey, error)
}

// Serve answers clients until ctx ends, then closes the listener.
func Serve(ctx context.Context, listener net.Listener, h Handler) {
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	var clients sync.WaitGroup
	defer clients.Wait()
	places := make(chan struct{}, MaxClients)
	for ctx.Err() == nil {
		conn, err := listener.Accept()
		if err != nil {
			select { // Most likely the process is out of descriptors.
			case <-ctx.Done():
			case <-time.After(100 * time.Millisecond):
			}
			continue
		}
		select {
		case places <- struct{}{}:
			clients.Go(func() {
				serve(ctx, conn, h)
				<-places
			})
		default:
			(&answer{conn: conn}).send(Reply{}, fmt.Errorf("soard is serving %d clients already; try again", MaxClients))
			_ = conn.Close()
		}
	}
}

func serve(ctx context.Context, conn net.Conn, h Handler) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	a := &answer{conn: conn}
	_ = conn.SetReadDeadline(time.Now().Add(requestTimeout))
	request, err := readRequest(conn)
	switch {
	case err != nil:
		a.send(Reply{}, err)
	case request.Command == CommandCapture:
		go awaitHangUp(conn, cancel)
		a.send(Reply{}, h.Capture(ctx, a))
	case request.Command == CommandSurvey:
		go awaitHangUp(conn, cancel)
		result, err := h.Survey(ctx, request, func(s Survey) { (&answer{conn: conn}).send(Reply{Survey: &s}, nil) })
		a.send(Reply{Survey: result}, err)
	default:
		ctx, cancel := context.WithTimeout(ctx, answerTimeout)
		defer cancel()
		a.send(h.Answer(ctx, request))
	}
}

// awaitHangUp lets a client end a long command by hanging up, or by sending anything.
func awaitHangUp(conn net.Conn, cancel func()) {
	_ = conn.SetReadDeadline(time.Time{})
	_, _ = conn.Read(make([]byte, 1))
	cancel()
}

func readRequest(r io.Reader) (request Request, err error) {
	line, err := bufio.NewReaderSize(r, MaxRequest).ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return request, fmt.Errorf("the request is longer than %d bytes", MaxRequest)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return request, fmt.Errorf("no whole line came within %v", requestTimeout)
	}
	if json.Unmarshal(line, &request) != nil {
		return request, errors.New(`the request is not a line of JSON such as {"command":"status"}`)
	}
	return request, nil
}

// answer sends one Reply, ahead of anything written to it.
type answer struct {
	conn net.Conn
	sent bool
}

func (a *answer) send(reply Reply, err error) {
	if a.sent {
		return
	}
	a.sent = true
	line, errJSON := json.Marshal(reply)
	if err = errors.Join(err, errJSON); err != nil {
		line, _ = json.Marshal(Reply{Error: err.Error()})
	}
	_, _ = a.Write(append(line, '\n'))
}

func (a *answer) Write(b []byte) (int, error) {
	a.send(Reply{}, nil)
	_ = a.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	return a.conn.Write(b)
}
