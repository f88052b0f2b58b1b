package control

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"

	"github.com/soarmesh/soarmesh/internal/survey"
)

type stub struct{}

func (stub) Answer(_ context.Context, r Request) (Reply, error) {
	if r.Command != CommandStatus {
		return Reply{}, errors.New("refused")
	}
	return Reply{Status: &Status{Mesh: r.Node}}, nil
}

func (stub) Capture(ctx context.Context, w io.Writer) error {
	_, err := io.WriteString(w, "pcap")
	<-ctx.Done()
	return err
}

// Survey runs until it is stopped, unless it has a duration.
func (stub) Survey(ctx context.Context, r Request, progress func(Survey)) (*Survey, error) {
	progress(Survey{Interface: "first"})
	progress(Survey{Interface: "second"})
	if r.DurationMS == 0 {
		<-ctx.Done()
		surveyStopped <- struct{}{}
		return nil, ctx.Err()
	}
	return &Survey{Report: &survey.Report{Seconds: 1}}, nil
}

var surveyStopped = make(chan struct{}, 1)

func TestASurveyShowsProgressAndStopsWithItsClient(t *testing.T) {
	c, seen := serving(t), ""
	result, err := c.Survey(t.Context(), Request{Command: CommandSurvey, DurationMS: 1}, func(s Survey) { seen += s.Interface })
	if err != nil || result.Report.Seconds != 1 || seen != "firstsecond" {
		t.Errorf("got %v, %v after %q", result, err, seen)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := c.Survey(ctx, Request{Command: CommandSurvey}, func(Survey) { cancel() }); !errors.Is(err, context.Canceled) {
		t.Errorf("a stopped survey gives %v", err)
	}
	<-surveyStopped
}

func serving(t *testing.T) Client {
	path := filepath.Join(t.TempDir(), "run", "s")
	listener, err := Listen(path)
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan struct{})
	go func() { Serve(t.Context(), listener, stub{}); close(done) }()
	t.Cleanup(func() { <-done })
	return Client{path}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestAskAndCapture(t *testing.T) {
	c := serving(t)
	if reply, err := c.Ask(t.Context(), Request{Command: CommandStatus, Node: "x"}); err != nil || reply.Status.Mesh != "x" {
		t.Errorf("got %+v, %v", reply, err)
	}
	_, err := c.Ask(t.Context(), Request{Command: "other"})
	wantError(t, err, "refused")
	stream, err := c.Capture(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := io.ReadAll(io.LimitReader(stream, 4)); string(got) != "pcap" {
		t.Errorf("got %q", got)
	}
}

func TestLimitsOnSizeTimeAndClients(t *testing.T) {
	c := serving(t)
	var idle net.Conn
	for range MaxClients {
		var err error
		if idle, err = net.Dial("unix", c.Socket); err != nil {
			t.Fatal(err)
		}
		defer idle.Close()
	}
	_, err := c.Ask(t.Context(), Request{Command: CommandStatus})
	wantError(t, err, "serving 16 clients already")
	if got, _ := io.ReadAll(idle); !strings.Contains(string(got), "no whole line came within 2s") {
		t.Errorf("an idle client got %q", got)
	}
	_, err = serving(t).Ask(t.Context(), Request{Command: CommandStatus, Node: strings.Repeat("x", MaxRequest)})
	wantError(t, err, "longer than 4096 bytes")
}

func TestListenReplacesOnlyADeadSocket(t *testing.T) {
	live := serving(t).Socket
	if info, err := os.Stat(live); err != nil || info.Mode().Perm() != 0o660 {
		t.Errorf("got %v, %v", info, err)
	}
	_, err := Listen(live)
	wantError(t, err, "another program has it; stop that one, or pass another --socket")

	path := filepath.Join(t.TempDir(), "s")
	dead, _ := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	dead.SetUnlinkOnClose(false)
	_ = dead.Close()
	_, err = Client{path}.Ask(t.Context(), Request{})
	wantError(t, err, "soard is not listening")
	listener, err := Listen(path)
	if err != nil {
		t.Fatal(err)
	}
	_ = listener.Close()

	_ = os.WriteFile(path, []byte("precious"), 0o600)
	_, err = Listen(path)
	wantError(t, err, "something else has that path")
	if content, _ := os.ReadFile(path); string(content) != "precious" {
		t.Error("the file was lost")
	}
}

func TestPrintable(t *testing.T) {
	if got, want := Printable("café <b> \x1b[2J\t\xff\u009b\u202e"), `café <b> \x1b[2J\x09\xff\u009b\u202e`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzInput(f *testing.F) {
	f.Add([]byte(`{"command":"trace","node":"a\u001b","count":3}` + "\n"))
	f.Fuzz(func(t *testing.T, line []byte) {
		_, _ = readRequest(bytes.NewReader(line))
		text := Printable(string(line))
		if strings.ContainsFunc(text, unicode.IsControl) || Printable(text) != text {
			t.Fatalf("got %q", text)
		}
	})
}
