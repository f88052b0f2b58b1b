package survey

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const self, other mesh.NodeID = 1, 2

// idle is a node with one radio and nothing else to send.
type idle struct{}

func (idle) Rates(mesh.Iface) []mesh.Rate                    { return []mesh.Rate{mesh.Rate6, mesh.Rate54} }
func (idle) AirRate(_ mesh.Iface, asked mesh.Rate) mesh.Rate { return asked }
func (idle) InCard(mesh.Iface) int                           { return 0 }
func (idle) Card(mesh.Iface) *pacing.Card                    { return nil }
func (idle) Receipts(mesh.Iface) *receipt.Book               { return nil }
func (idle) Traffic() time.Duration                          { return 0 }

func newProtocol() *Protocol {
	return New(&forwarder.Env{ID: self, Rand: rand.New(rand.NewPCG(1, 1))}, idle{})
}

// hear gives a protocol a message as its node would.
func hear(p *Protocol, now mesh.Time, from mesh.NodeID, m []byte) error {
	var b wire.Builder
	b.Reset(0, 0, wire.MaxFrame)
	b.Add(Type, wire.UseProbe, m)
	if _, ok := TrialRate(b.Body()); ok {
		p.ReceiveTrial(now, from, wire.Reception{Rate: mesh.Rate6}, b.Body())
		return nil
	}
	return p.Receive(now, &forwarder.Heard{Sender: from, Rate: mesh.Rate6, Size: b.Size()}, m)
}

// pull returns the next frame, which may be empty.
func pull(p *Protocol, now mesh.Time, counter wire.Counter) *wire.Builder {
	b := new(wire.Builder)
	b.Reset(0, counter, wire.MaxFrame)
	p.Advance(now)
	p.Fill(now, b)
	return b
}

func TestNoQueriesMakeANodeFlood(t *testing.T) {
	p, air, end := newProtocol(), time.Duration(0), mesh.Time(2*time.Second)
	answered := map[mesh.NodeID]int{}
	for now := mesh.Time(0); now < end; now = now.Add(200 * time.Microsecond) {
		for asker := other; asker < other+2*maxAskers; asker++ {
			_ = hear(p, now, asker, message{kind: kindTrial, to: self, index: uint8(now / 200_000 % maxTrain), asked: mesh.Rate6}.append(nil))
			if err := hear(p, now, asker, message{kind: kindQuery, to: self}.append(nil)); errors.Is(err, forwarder.ErrFull) != (asker >= other+maxAskers) {
				t.Fatalf("asker %d gets %v", asker, err)
			}
		}
		if b := pull(p, now, 0); !b.Empty() {
			m, _ := parse(b.Body()[wire.MessageOverhead:])
			air += b.Rate.Airtime(b.Size())
			answered[m.to]++
		}
	}
	if share := air.Seconds() / 2; share > 1.0/answerShare || len(answered) != maxAskers {
		t.Errorf("answers took %.2f of the air, and went to %v", share, answered)
	}
	// Each query is answered at most once, and the askers are then forgotten.
	late := 0
	for now := end; now < end.Add(2*askerExpiry); now = now.Add(10 * time.Millisecond) {
		if !pull(p, now, 0).Empty() {
			late++
		}
	}
	if late > maxAskers || len(p.witness.askers) > 0 {
		t.Errorf("%d answers came after the last query, and %d askers are kept", late, len(p.witness.askers))
	}
}

// FuzzReceive has the far node say anything in place of each answer, and besides.
func FuzzReceive(f *testing.F) {
	some := []arrival{{0, mesh.Rate6, -60, 0}, {1, mesh.Rate54, 0, time.Millisecond}, {3, 0, -90, time.Second}}
	for _, m := range []message{{kind: kindTrial, asked: mesh.Rate6}, {kind: kindQuery}, {kind: kindAnswer, arrivals: some}} {
		m.to = self
		f.Add(m.append(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) > wire.MaxFrame {
			return
		}
		m, err := parse(data)
		if again, errAgain := parse(m.append(nil)); err == nil && (errAgain != nil || !bytes.Equal(again.append(nil), m.append(nil))) {
			t.Fatalf("%+v reads back as %+v, %v", m, again, errAgain)
		}
		p := newProtocol()
		s, _ := p.Start(0, Plan{To: other, Duration: MinDuration, FullFrame: 1560, Payload: 1400})
		_ = hear(p, 0, other, data)
		now := mesh.Time(0)
		for counter := wire.Counter(0); p.running(); counter++ {
			if b := pull(p, now, counter); b.Empty() {
				now = p.Deadline(now)
			} else if sent, _ := parse(b.Body()[wire.MessageOverhead:]); sent.kind == kindQuery {
				answer := message{kind: kindAnswer, to: self, train: sent.train, arrivals: m.arrivals}
				_ = hear(p, now, other, answer.append(nil))
				answer.arrivals = nil
				_ = hear(p, now, other, answer.append(nil))
			} else {
				p.Sent(now, forwarder.SentFrame{Counter: counter})
			}
			if now > mesh.Time(time.Minute) {
				t.Fatal("the survey does not end")
			}
		}
		report, err := s.Result()
		if err != nil {
			t.Fatal(err)
		}
		report.Complete(Radio{Mode: ModeMonitor, Channel: mesh.Channel(len(data))})
		if _, err := json.Marshal(report); err != nil {
			t.Fatal(err)
		}
	})
}

const head = `{"format": "soarmesh-survey", "version": 1,` + "\n"

func TestAStoredReportStillOpens(t *testing.T) {
	got, err := ReadDriver(head + `"later": [1], "driver": {"profile": "x", "delay_ms": 1, "hold_last_ms": 0.25,
		"hold_first_ms": 2, "echo": "after-air", "echo_delay_ms": 1.5, "rate": "5.5", "later": true}}`)
	if want := (Driver{"x", 1, 0.25, 2, EchoAfterAir, 1.5, mesh.Rate5_5}); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}

var badReports = map[string]string{
	"":                      "line 1: it is not JSON",
	head + "\n}":            "line 3: it is not JSON",
	"[]":                    "which is a JSON object",
	`{"type": "NetJSON"}`:   "it is not a survey's report",
	head + `"seconds": 60}`: "has no driver",
	`{"format": "soarmesh-survey", "version": 2, "driver": 7}`: "of version 2, and this program reads version 1",
	head + `"driver": {}}`:                                    `driver.echo is ""; give after-air, early or none`,
	head + `"driver": {"delay_ms": "1"}}`:                     "line 2: driver.delay_ms cannot be this string",
	head + `"driver": {"delay_ms": -1}}`:                      "driver.delay_ms is -1; give 0 to 1000",
	head + `"driver": {"echo_delay_ms": 1e300}}`:              "driver.echo_delay_ms is 1e+300",
	head + `"driver": {"echo": "none", "hold_last_ms": 1}}`:   "give at least hold_last_ms",
	head + `"driver": {"echo": "none", "rate": "7"}}`:         `driver.rate: "7" is not an 802.11 rate`,
	head + `"driver": {"echo": "none", "rate": "wired"}}`:     "give a radio's rate",
	head + `"driver": {"echo": "\u001b[2J", "rate": "mcs1"}}`: `driver.echo is "\x1b[2J"`,
}

func TestBadReportsGetPlaceCauseAndCure(t *testing.T) {
	for text, want := range badReports {
		if _, err := ReadDriver(text); !strings.Contains(fmt.Sprint(err), want) || !strings.Contains(err.Error(), "; ") {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func FuzzReadDriver(f *testing.F) {
	for text := range badReports {
		f.Add(text)
	}
	f.Add(head + `"driver": {"delay_ms": 1, "echo": "early", "rate": "6"}}`)
	f.Fuzz(func(t *testing.T, text string) {
		d, err := ReadDriver(text)
		if err != nil {
			return
		}
		written, _ := json.Marshal(Report{Format: format, Version: version, Driver: &d})
		if again, err := ReadDriver(string(written)); err != nil || again != d || d.Delay.Duration() < 0 || d.HoldFirst.Duration() > time.Second {
			t.Errorf("%+v reads back as %+v, %v", d, again, err)
		}
	})
}
