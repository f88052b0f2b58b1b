package remote

import (
	"encoding/gob"
	"errors"
	"io"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/creack/pty"
	"golang.org/x/term"
)

// Run runs a command on a node and returns its exit status. It passes on
// signals, and gives the command a terminal if stdin and stdout are one.
func Run(conn net.Conn, node string, args []string, stdin io.Reader, stdout, stderr io.Writer) (status int, err error) {
	r := Request{Node: node, Args: args, Terminal: os.Getenv("TERM")}
	r.Dir, _ = os.Getwd()
	keyboard, screen := terminal(stdin), terminal(stdout)
	if keyboard != nil && screen != nil {
		if r.Size, err = pty.GetsizeFull(screen); err != nil {
			return 0, err
		}
		saved, err := term.MakeRaw(int(keyboard.Fd()))
		if err != nil {
			return 0, err
		}
		defer func() { _ = term.Restore(int(keyboard.Fd()), saved) }()
	}
	in := &sender[input]{encoder: gob.NewEncoder(conn)}
	if err := in.encoder.Encode(r); err != nil {
		return 0, err
	}
	go func() {
		_, _ = io.Copy(writerFunc(func(b []byte) error { return in.send(input{Data: b}) }), stdin)
		_ = in.send(input{EOF: true})
	}()
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGWINCH)
	defer close(signals)
	defer signal.Stop(signals)
	go func() {
		for s := range signals {
			if s != syscall.SIGWINCH {
				_ = in.send(input{Signal: s.(syscall.Signal)})
			} else if size, err := pty.GetsizeFull(screen); r.Size != nil && err == nil {
				_ = in.send(input{Size: size})
			}
		}
	}()
	return await(conn, stdout, stderr)
}

// Change sends a request that runs no command.
func Change(conn net.Conn, r Request) error {
	if err := gob.NewEncoder(conn).Encode(r); err != nil {
		return err
	}
	_, err := await(conn, io.Discard, io.Discard)
	return err
}

func await(conn net.Conn, stdout, stderr io.Writer) (status int, err error) {
	for decoder := gob.NewDecoder(conn); ; {
		var m output
		switch {
		case decoder.Decode(&m) != nil:
			return 0, errors.New("the lab has ended")
		case m.Failure != "":
			return 0, errors.New(m.Failure)
		case m.Done:
			return m.Status, nil
		case m.Stderr != nil:
			_, err = stderr.Write(m.Stderr)
		default:
			_, err = stdout.Write(m.Stdout)
		}
		if err != nil {
			return 0, err
		}
	}
}

func terminal[T any](stream T) *os.File {
	if f, ok := any(stream).(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		return f
	}
	return nil
}
