package world

import (
	"context"
	"encoding/gob"
	"errors"
	"io"
	"math"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/hashicorp/yamux"
)

// The world opens the first stream of the link. The host answers with the job,
// and closes its half to ask for a stop. Later streams are relayed connections.

// report is one message from the world to the host. The last has Done set.
type report struct {
	Stdout, Stderr []byte
	// An output file.
	Path string
	Data []byte

	Done    bool
	Status  int
	Failure string
}

var errLinkLost = errors.New("the lab ended unexpectedly")

// linkConfig has no timeouts: the clocks at the two ends are unrelated.
func linkConfig() *yamux.Config {
	c := yamux.DefaultConfig()
	c.EnableKeepAlive, c.LogOutput = false, io.Discard
	c.ConnectionWriteTimeout, c.StreamOpenTimeout, c.StreamCloseTimeout = math.MaxInt64, 0, 0
	return c
}

// supervise is the host's end of the link.
func supervise(ctx context.Context, spec Spec, j job, link io.ReadWriteCloser) error {
	session, err := yamux.Server(link, linkConfig())
	if err != nil {
		return err
	}
	defer session.Close()
	stream, err := session.Accept()
	if err != nil || gob.NewEncoder(stream).Encode(j) != nil {
		return errLinkLost
	}
	defer context.AfterFunc(ctx, func() { stream.Close() })()
	if spec.Listener != nil {
		go relay(spec.Listener, session.Open)
	}
	var failure error
	for decoder := gob.NewDecoder(stream); ; {
		var r report
		if decoder.Decode(&r) != nil {
			return errLinkLost
		}
		switch {
		case r.Failure != "":
			return errors.New(r.Failure)
		case r.Done && r.Status != 0 && failure == nil:
			return ExitError(r.Status)
		case r.Done:
			return failure
		case r.Path != "":
			failure = errors.Join(failure, j.save(r.Path, r.Data))
		case r.Stderr != nil:
			_, _ = spec.Stderr.Write(r.Stderr)
		default:
			_, _ = spec.Stdout.Write(r.Stdout)
		}
	}
}

// save writes one of the job's outputs. A guest can write nowhere else.
func (j job) save(path string, data []byte) error {
	path = filepath.Clean(path)
	if !slices.ContainsFunc(j.Outputs, func(o string) bool { return path == o || strings.HasPrefix(path, o+"/") }) {
		return errors.New("the guest sent a file that is not one of its outputs")
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o644)
}

// relay joins each connection that a listener accepts to a new one.
func relay(l net.Listener, dial func() (net.Conn, error)) {
	for {
		in, err := l.Accept()
		if err != nil {
			return
		}
		go func() {
			defer in.Close()
			out, err := dial()
			if err != nil {
				return
			}
			go func() {
				_, _ = io.Copy(out, in)
				out.Close()
			}()
			_, _ = io.Copy(in, out)
		}()
	}
}
