package remote

import (
	"encoding/gob"
	"io"
	"net"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/creack/pty"

	"github.com/soarmesh/soarmesh/lab/internal/world"
)

// Lab is what clients may do.
type Lab interface {
	Exec(node string, cmd *exec.Cmd) error
	Silence(node string, silent bool) error
	SetDelivery(from, to string, delivery float64) error
}

// How long a finished command's children may hold its output open.
const lingerTime = time.Second

// Serve runs each client's command, until the listener closes.
func Serve(l net.Listener, lab Lab) {
	for {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		go func() {
			defer conn.Close()
			out := &sender[output]{encoder: gob.NewEncoder(conn)}
			last := output{Done: true}
			var err error
			if last.Status, err = session(gob.NewDecoder(conn), out, lab); err != nil {
				last.Failure = err.Error()
			}
			_ = out.send(last)
			// Closing with input unread would reset the connection, and lose the status.
			_, _ = io.Copy(io.Discard, conn)
		}()
	}
}

func session(in *gob.Decoder, out *sender[output], lab Lab) (status int, err error) {
	var r Request
	switch err := in.Decode(&r); {
	case err != nil:
		return 0, err
	case len(r.Args) > 0:
		return run(r, in, out, lab)
	case r.To != "":
		return 0, lab.SetDelivery(r.Node, r.To, r.Delivery)
	}
	return 0, lab.Silence(r.Node, r.Silent)
}

func run(r Request, in *gob.Decoder, out *sender[output], lab Lab) (status int, err error) {
	cmd := exec.Command(r.Args[0], r.Args[1:]...)
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setsid: true}, lingerTime
	if info, err := os.Stat(r.Dir); err == nil && info.IsDir() {
		cmd.Dir = r.Dir
	}
	stdout := writerFunc(func(b []byte) error { return out.send(output{Stdout: b}) })
	var near, far *os.File
	if r.Size != nil {
		near, far, err = pty.Open()
		cmd.Stdout, cmd.Stderr, cmd.SysProcAttr.Setctty = far, far, true
		cmd.Env = append(os.Environ(), "TERM="+r.Terminal)
	} else {
		far, near, err = os.Pipe()
		cmd.Stdout, cmd.Stderr = stdout, writerFunc(func(b []byte) error { return out.send(output{Stderr: b}) })
	}
	if err != nil {
		return 0, err
	}
	defer near.Close()
	if r.Size != nil {
		_ = pty.Setsize(near, r.Size)
	}
	cmd.Stdin = far
	err = lab.Exec(r.Node, cmd)
	far.Close()
	if err != nil {
		return 0, err
	}
	go feed(in, near, cmd.Process.Pid)
	if r.Size != nil {
		_, _ = io.Copy(stdout, near)
	}
	_ = cmd.Wait()
	return world.ShellStatus(cmd.ProcessState.Sys().(syscall.WaitStatus)), nil
}

// feed passes the client's input to a process group, and hangs up when the client does.
func feed(in *gob.Decoder, stdin *os.File, group int) {
	for {
		var m input
		if in.Decode(&m) != nil {
			// Signal 0 tells a command that still runs from one that left children on purpose.
			if syscall.Kill(group, 0) == nil {
				_ = syscall.Kill(-group, syscall.SIGHUP)
			}
			return
		}
		switch {
		case m.EOF:
			stdin.Close()
		case m.Signal != 0:
			_ = syscall.Kill(-group, m.Signal)
		case m.Size != nil:
			_ = pty.Setsize(stdin, m.Size)
		default:
			_, _ = stdin.Write(m.Data)
		}
	}
}
