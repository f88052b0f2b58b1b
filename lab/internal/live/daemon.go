package live

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

const startLimit = time.Minute

// KeyFile returns the file with the key that the lab gives its daemons.
func (l *Lab) KeyFile() string { return l.keyFile }

func (l *Lab) writeKey() error {
	file, err := os.CreateTemp(world.Dir, "key")
	if err != nil {
		return err
	}
	l.keyFile = file.Name()
	var key [32]byte
	rand.Read(key[:])
	_, err = fmt.Fprintln(file, base64.StdEncoding.EncodeToString(key[:]))
	return errors.Join(err, file.Close())
}

func (l *Lab) startDaemons() error {
	var group errgroup.Group
	for _, n := range l.Nodes {
		if len(n.Interfaces) > 0 {
			group.Go(func() error { return n.StartDaemon() })
		}
	}
	return group.Wait()
}

// DaemonCommand returns the command line of the node's soard, ending in extra.
func (n *Node) DaemonCommand(extra ...string) []string {
	flags := slices.Clone(n.lab.cfg.Flags)
	for name, own := range n.lab.cfg.NodeFlags {
		if found, _ := n.lab.Find(name); found == n {
			flags = append(flags, own...)
		}
	}
	flags = append(flags, extra...)
	has := func(name string) bool {
		return slices.ContainsFunc(flags, func(f string) bool { return f == name || strings.HasPrefix(f, name+"=") })
	}
	args := []string{"soard", "--name", n.Name, "--address", n.IPv4.String() + "/24", "--address", n.IPv6.String() + "/64"}
	if !has("--open") && !has("--key-file") {
		args = append(args, "--key-file", n.lab.keyFile)
	}
	for _, i := range n.Interfaces {
		if !has("--interface") {
			args = append(args, "--interface", i.Name)
		}
		if !has("--channel") && i.Channel != topology.Cable {
			args = append(args, "--channel", strconv.Itoa(int(i.Channel)))
		}
	}
	return append(args, flags...)
}

// Daemon returns the soard that StartDaemon last started, or nil.
func (n *Node) Daemon() *Process { return n.daemon }

// StartDaemon starts soard, and returns once it is ready or has failed.
func (n *Node) StartDaemon(extra ...string) error {
	// The lab hears of readiness as systemd does.
	const notifySocket = "/run/notify"
	var notices *net.UnixConn
	if err := n.Do(func() (err error) {
		_ = os.Remove(notifySocket)
		notices, err = net.ListenUnixgram("unixgram", &net.UnixAddr{Name: notifySocket})
		return err
	}); err != nil {
		return err
	}
	var log io.Writer
	if n.lab.cfg.Log != nil {
		log = &labelled{to: n.lab.cfg.Log, label: n.Name}
	}
	p, err := n.start(launch{args: n.DaemonCommand(extra...), env: []string{"NOTIFY_SOCKET=" + notifySocket}, stderr: log})
	if err != nil {
		notices.Close()
		return err
	}
	p.label, n.daemon = "soard on "+n.Name, p
	ready := make(chan struct{}, 1)
	go func() {
		<-p.Done()
		notices.Close()
	}()
	go func() {
		for notice := make([]byte, 4096); ; {
			size, err := notices.Read(notice)
			if err != nil {
				return
			}
			if bytes.Contains(notice[:size], []byte("READY=1")) && len(ready) == 0 {
				ready <- struct{}{}
			}
		}
	}()
	select {
	case <-ready:
		return nil
	case <-p.Done():
		return fmt.Errorf("%s did not start: %w", p.label, errors.Join(n.lab.Err(), errors.New(strings.TrimSpace(p.Output()))))
	case <-time.After(startLimit):
		return fmt.Errorf("%s was not ready after %s: %s", p.label, startLimit, p.Output())
	}
}

// labelled puts a node's name before each line of a log that nodes share.
type labelled struct {
	to      io.Writer
	label   string
	partial []byte
}

var logMutex sync.Mutex

func (w *labelled) Write(b []byte) (int, error) {
	logMutex.Lock()
	defer logMutex.Unlock()
	w.partial = append(w.partial, b...)
	for {
		line, rest, whole := bytes.Cut(w.partial, []byte("\n"))
		if !whole {
			return len(b), nil
		}
		fmt.Fprintf(w.to, "%s: %s\n", w.label, line)
		w.partial = rest
	}
}
