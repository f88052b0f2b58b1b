package daemon

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	ossignal "os/signal"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/daemon/soarctl"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	childMark = "SOARD_TEST_CHILD"
	echoPort  = 7
	// patience is generous, since no test here measures speed.
	patience = 45 * time.Second
)

var meshKey = config.NewKey()

// TestMain lets the test binary stand in for soard.
func TestMain(m *testing.M) {
	if os.Getenv(childMark) == "" {
		// These tests mostly wait, so more of them fit than there are cores.
		os.Args = slices.Insert(os.Args, 1, "-test.parallel=8")
		os.Exit(m.Run())
	}
	ctx, stop := ossignal.NotifyContext(context.Background(), syscall.SIGTERM)
	err := Run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// machine is a network namespace with a soard in it. Number n has the name
// n<n> and the addresses 10.77.0.<n> and fd77::<n>.
type machine struct {
	*nettest.Namespace
	t       testing.TB
	number  int
	dir     string
	process *exec.Cmd
	// program is empty for the test binary.
	program string
	env     []string
	radios  int
}

func newMachine(t testing.TB, number int) *machine {
	dir, err := os.MkdirTemp("", "soard") // A test's own folder can be too long for a socket.
	nettest.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	m := &machine{Namespace: nettest.New(t), t: t, number: number, dir: dir}
	m.write("key", meshKey)
	m.configure("")
	m.serveEcho()
	return m
}

func (m *machine) id(radio int) mesh.NodeID { return mesh.NodeID(0x020000000000 | m.number<<8 | radio) }
func (m *machine) path(name string) string  { return filepath.Join(m.dir, name) }
func (m *machine) must(f func() error)      { m.t.Helper(); nettest.Must(m.t, m.Do(f)) }

func (m *machine) write(name, content string) {
	nettest.Must(m.t, os.WriteFile(m.path(name), []byte(content), 0o600))
}

func (m *machine) configure(extra string) {
	addresses := fmt.Sprintf("addresses = ['10.77.0.%d/24', 'fd77::%[1]d/64']\n", m.number)
	if strings.Contains(extra, "addresses") {
		addresses = ""
	}
	m.write("soard.toml", fmt.Sprintf("name = 'n%d'\nkey_file = 'key'\nsocket = 'sock'\n%s%s", m.number, addresses, extra))
}

func (m *machine) launch(args string) {
	log, err := os.Create(m.path("log"))
	nettest.Must(m.t, err)
	defer log.Close()
	process := exec.Command(cmp.Or(m.program, os.Args[0]), append([]string{"--config", m.path("soard.toml")}, strings.Fields(args)...)...)
	process.Env, process.Stderr = append(append(os.Environ(), childMark+"=1"), m.env...), log
	process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	m.must(process.Start)
	m.process = process
	m.t.Cleanup(func() {
		if process.ProcessState == nil {
			m.stop()
		}
		if m.t.Failed() {
			m.t.Logf("log of n%d:\n%s", m.number, m.log())
		}
	})
}

func (m *machine) start(args string) {
	m.t.Helper()
	m.launch(args)
	m.await("status", "Node")
}

func (m *machine) stop() {
	if err := errors.Join(m.process.Process.Signal(syscall.SIGTERM), m.process.Wait()); err != nil {
		m.t.Errorf("stopping n%d: %v", m.number, err)
	}
}

func (m *machine) log() string {
	content, _ := os.ReadFile(m.path("log"))
	return string(content)
}

func (m *machine) soarctl(args string) (string, error) {
	var out, complaint strings.Builder
	if status := soarctl.Run(m.t.Context(), append([]string{"--socket", m.path("sock")}, strings.Fields(args)...), &out, &complaint); status != 0 {
		return out.String(), fmt.Errorf("status %d: %s", status, &complaint)
	}
	return out.String(), nil
}

func (m *machine) reload() {
	m.t.Helper()
	_, err := m.soarctl("reload")
	nettest.Must(m.t, err)
}

func (m *machine) status() *control.Status {
	m.t.Helper()
	reply, err := control.Client{Socket: m.path("sock")}.Ask(m.t.Context(), control.Request{Command: control.CommandStatus})
	nettest.Must(m.t, err)
	return reply.Status
}

func eventually(t testing.TB, check func() error) {
	t.Helper()
	for end := time.Now().Add(patience); ; time.Sleep(100 * time.Millisecond) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(end) {
			t.Fatal(err)
		}
	}
}

func contains(text, want string) error {
	if !strings.Contains(text, want) {
		return fmt.Errorf("no %q in:\n%s", want, text)
	}
	return nil
}

// await waits for soarctl to print something.
func (m *machine) await(args, want string) {
	m.t.Helper()
	eventually(m.t, func() error {
		out, err := m.soarctl(args)
		return contains(fmt.Sprint(out, err), want)
	})
}

func (m *machine) awaitLog(want string) {
	m.t.Helper()
	eventually(m.t, func() error { return contains(m.log(), want) })
}

func (m *machine) serveEcho() {
	var conn net.PacketConn
	m.must(func() (err error) { conn, err = net.ListenPacket("udp", fmt.Sprint(":", echoPort)); return err })
	var server sync.WaitGroup
	m.t.Cleanup(func() { _ = conn.Close(); server.Wait() })
	server.Go(func() {
		buffer := make([]byte, 2048)
		for n, from, err := conn.ReadFrom(buffer); err == nil; n, from, err = conn.ReadFrom(buffer) {
			_, _ = conn.WriteTo(buffer[:n], from)
		}
	})
}

// ping sends one datagram to the echo service at an address in the test's mesh.
func (m *machine) ping(address string, size int, wait time.Duration) error {
	var conn net.Conn
	if err := m.Do(func() (err error) {
		conn, err = net.Dial("udp", net.JoinHostPort(address, fmt.Sprint(echoPort)))
		return err
	}); err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(wait))
	request, reply := bytes.Repeat([]byte{0x5a}, size), make([]byte, 2048)
	if _, err := conn.Write(request); err != nil {
		return err
	}
	n, err := conn.Read(reply)
	if err == nil && !bytes.Equal(reply[:n], request) {
		err = errors.New("the reply differs")
	}
	return err
}

// reach waits until a packet that nearly fills the MTU comes back.
func (m *machine) reach(addresses ...string) {
	m.t.Helper()
	for _, address := range addresses {
		eventually(m.t, func() error { return m.ping(address, 1350, 500*time.Millisecond) })
	}
}
