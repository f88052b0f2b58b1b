// Package remote runs commands and changes links in a lab that another process holds.
package remote

import (
	"encoding/gob"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"syscall"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/lab/internal/world"
)

// Request opens a session. With Args it runs a command on Node, with To it sets
// the Delivery from Node, and with neither it sets whether Node is Silent.
type Request struct {
	Node, To string
	Delivery float64
	Silent   bool

	Args []string
	Dir  string
	// Terminal is the client's TERM and Size its size, if it wants a terminal.
	Terminal string
	Size     *pty.Winsize
}

// input goes to the command.
type input struct {
	Data   []byte
	EOF    bool
	Signal syscall.Signal
	Size   *pty.Winsize
}

// output comes from the command. The last has Done set.
type output struct {
	Stdout, Stderr []byte
	Done           bool
	Status         int
	Failure        string
}

// sender lets several goroutines share one direction of a session.
type sender[T input | output] struct {
	mu      sync.Mutex
	encoder *gob.Encoder
}

func (s *sender[T]) send(message T) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.encoder.Encode(message)
}

// writerFunc sends each write as a message.
type writerFunc func([]byte) error

func (w writerFunc) Write(b []byte) (int, error) { return len(b), w(b) }

// address is abstract, so that a killed lab leaves no file behind.
func address(lab string) string { return fmt.Sprintf("@soarlab/%d/%s", os.Geteuid(), lab) }

// Listen claims a lab's name for this user.
func Listen(lab string) (net.Listener, error) {
	l, err := net.Listen("unix", address(lab))
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("a lab named %q is running already; stop it, or give this one another --lab", lab)
	case err != nil:
		return nil, fmt.Errorf("cannot name a lab %q: %w; use a short --lab", lab, err)
	}
	return ownerOnly{l}, nil
}

// Dial reaches the lab that this process is in, or else this user's lab of that name.
func Dial(lab string) (net.Conn, error) {
	if _, ok := world.Inside(); ok {
		return net.Dial("unix", world.Socket)
	}
	conn, err := net.Dial("unix", address(lab))
	if err != nil {
		return nil, fmt.Errorf("this user has no lab named %q; start one with soarlab up or soarlab hwsim", lab)
	}
	if !sameUser(conn) {
		conn.Close()
		return nil, fmt.Errorf("the lab named %q belongs to another user; use another --lab", lab)
	}
	return conn, nil
}

// ownerOnly makes up for an abstract socket's lack of permissions.
type ownerOnly struct{ net.Listener }

func (l ownerOnly) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || sameUser(conn) {
			return conn, err
		}
		conn.Close()
	}
}

func sameUser(conn net.Conn) (same bool) {
	raw, err := conn.(*net.UnixConn).SyscallConn()
	if err != nil {
		return false
	}
	_ = raw.Control(func(fd uintptr) {
		peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
		same = err == nil && int(peer.Uid) == os.Geteuid()
	})
	return same
}
