package remote

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
)

type fakeLab struct{ changes chan string }

func (fakeLab) Exec(node string, cmd *exec.Cmd) error {
	if node != "a" {
		return errors.New("no such node")
	}
	return cmd.Start()
}

func (l fakeLab) Silence(node string, silent bool) error {
	l.changes <- fmt.Sprint(node, silent)
	return nil
}

func (l fakeLab) SetDelivery(from, to string, delivery float64) error {
	l.changes <- fmt.Sprint(from, to, delivery)
	return nil
}

func TestSessions(t *testing.T) {
	name := fmt.Sprint("test-", os.Getpid())
	if _, err := Dial(name); err == nil || !strings.Contains(err.Error(), "soarlab up") {
		t.Errorf("with no lab: got %v", err)
	}
	l, err := Listen(name)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	if _, err := Listen(name); err == nil || !strings.Contains(err.Error(), "running already") {
		t.Errorf("a second lab of one name: got %v", err)
	}
	lab := fakeLab{make(chan string, 1)}
	go Serve(l, lab)
	dial := func() net.Conn {
		conn, err := Dial(name)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		return conn
	}

	var stdout, stderr strings.Builder
	text := strings.Repeat("more than a pipe holds\n", 10_000)
	status, err := Run(dial(), "a", []string{"sh", "-c", "cat; echo oops >&2; exit 4"}, strings.NewReader(text), &stdout, &stderr)
	if status != 4 || err != nil || stdout.String() != text || stderr.String() != "oops\n" {
		t.Errorf("got status %d, %v, %d bytes and %q", status, err, stdout.Len(), stderr.String())
	}
	if status, _ := Run(dial(), "a", []string{"sh", "-c", "kill -9 $$"}, strings.NewReader(text), &stdout, &stderr); status != 137 {
		t.Errorf("a killed command gave status %d", status)
	}
	if _, err := Run(dial(), "b", []string{"true"}, strings.NewReader(""), &stdout, &stderr); err == nil || err.Error() != "no such node" {
		t.Errorf("got %v, want the lab's refusal", err)
	}
	for want, r := range map[string]Request{"atrue": {Node: "a", Silent: true}, "afalse": {Node: "a"}, "ab0": {Node: "a", To: "b"}} {
		if err := Change(dial(), r); err != nil {
			t.Fatal(err)
		}
		if got := <-lab.changes; got != want {
			t.Errorf("%+v did %s", r, got)
		}
	}
}
