// Package control is the conversation between soarctl and soard over a Unix
// socket. The client sends one line of JSON. The daemon answers with one line,
// and after that of a capture with a pcap stream. A survey has lines of progress first.
package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	socketDir  = "/run/soard"
	socketMode = 0o660
)

// DefaultSocket returns the socket of the daemon in this network namespace.
func DefaultSocket() string {
	var namespace unix.Stat_t
	if unix.Stat("/proc/self/ns/net", &namespace) != nil {
		return filepath.Join(socketDir, "soard.sock")
	}
	return filepath.Join(socketDir, fmt.Sprintf("net-%d.sock", namespace.Ino))
}

// Listen opens a socket that only root and the daemon's user and group can use.
// It replaces a socket that a dead daemon left, and nothing else. An empty path
// is the default.
func Listen(path string) (net.Listener, error) {
	path = cmp.Or(path, DefaultSocket())
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != os.ModeSocket {
			return nil, fmt.Errorf("control socket %s: something else has that path; remove it, or pass another --socket", path)
		}
		conn, err := net.DialTimeout("unix", path, time.Second)
		if err == nil {
			_ = conn.Close()
		}
		if !errors.Is(err, unix.ECONNREFUSED) {
			return nil, fmt.Errorf("control socket %s: another program has it; stop that one, or pass another --socket", path)
		}
		_ = os.Remove(path)
	}
	listener, err := bind(path)
	if err != nil {
		return nil, fmt.Errorf("control socket: %w; pass a --socket in a directory that soard can write to", err)
	}
	return listener, nil
}

func bind(path string) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	// The file takes the socket's mode, so it is never more open than this.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var errMode error
		err := raw.Control(func(fd uintptr) { errMode = unix.Fchmod(int(fd), socketMode) })
		return errors.Join(err, errMode)
	}}
	listener, err := config.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, err
	}
	// The umask may have shut the group out.
	if err := os.Chmod(path, socketMode); err != nil {
		_ = listener.Close()
		return nil, err
	}
	return listener, nil
}
