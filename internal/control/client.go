package control

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// Client asks one daemon.
type Client struct {
	// Socket is empty for the daemon in this network namespace.
	Socket string
}

// Ask sends a request and returns the reply. The daemon's refusal is an error.
func (c Client) Ask(ctx context.Context, r Request) (Reply, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	reply, _, err := c.exchange(ctx, r, nil)
	return reply, err
}

// Capture returns a pcap stream, which lasts until ctx ends.
func (c Client) Capture(ctx context.Context) (io.Reader, error) {
	_, stream, err := c.exchange(ctx, Request{Command: CommandCapture}, nil)
	return stream, err
}

// Survey shows a survey's progress, and returns its report. It stops the survey if ctx ends.
func (c Client) Survey(ctx context.Context, r Request, progress func(Survey)) (*Survey, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	reply, _, err := c.exchange(ctx, r, progress)
	if err == nil && reply.Survey == nil {
		err = errors.New("soard answered with no survey; use the soarctl that came with it")
	}
	return reply.Survey, err
}

func (c Client) exchange(ctx context.Context, r Request, progress func(Survey)) (reply Reply, rest io.Reader, err error) {
	path := cmp.Or(c.Socket, DefaultSocket())
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err != nil {
		return reply, nil, c.explain(path, err)
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	// A daemon that refuses this client may hang up first, and has said why.
	_ = json.NewEncoder(conn).Encode(r)
	reader := bufio.NewReader(conn)
	for {
		_ = conn.SetReadDeadline(time.Now().Add(answerTimeout + writeTimeout))
		if reply, err = readReply(reader); err != nil || progress == nil || reply.Survey == nil || reply.Survey.Report != nil {
			break
		}
		progress(*reply.Survey)
	}
	if err != nil {
		return reply, nil, fmt.Errorf("no answer from soard at %s: %w; see its log", path, cmp.Or(ctx.Err(), err))
	}
	if reply.Error != "" {
		return reply, nil, errors.New(reply.Error)
	}
	_ = conn.SetDeadline(time.Time{})
	return reply, reader, nil
}

func readReply(r *bufio.Reader) (reply Reply, err error) {
	line, err := r.ReadBytes('\n')
	if err == nil {
		err = json.Unmarshal(line, &reply)
	}
	return reply, err
}

func (c Client) explain(path string, err error) error {
	switch {
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("no permission to open %s; run soarctl as root, or join the group that soard runs as", path)
	case !errors.Is(err, os.ErrNotExist) && !errors.Is(err, unix.ECONNREFUSED):
		return fmt.Errorf("reaching soard: %w; check --socket", err)
	}
	if others, _ := filepath.Glob(filepath.Join(socketDir, "*.sock")); c.Socket == "" && len(others) > 0 && others[0] != path {
		return fmt.Errorf("soard is not running in this network namespace; start it, or for another one pass --socket %s", others[0])
	}
	return fmt.Errorf("soard is not listening at %s; start it with `systemctl start soard`, or pass the --socket that it was given", path)
}
