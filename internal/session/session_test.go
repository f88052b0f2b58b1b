package session

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func TestWindowAdmitsEachRecentCounterOnce(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	const first = 1000
	w, seen, newest := windowAt(first), map[wire.Counter]bool{}, wire.Counter(first)
	for range 20000 {
		c := newest + wire.Counter(rng.IntN(WindowSize+60)) - WindowSize - 20
		if rng.IntN(100) == 0 {
			c += wire.Counter(rng.IntN(3 * WindowSize))
		}
		want := c > first && !seen[c] && c+WindowSize > newest
		if got := w.admit(c); got != want {
			t.Fatalf("admit(%d) with %d newest = %v", c, newest, got)
		}
		seen[c], newest = true, max(newest, c)
	}
}

// answerTo challenges a frame at time zero, and returns the body that node 2 replies with.
func answerTo(t *testing.T, s *Session) []byte {
	rng := rand.New(rand.NewPCG(1, 1))
	s.Challenge(0, 0, 0, time.Second, rng)
	var r Responder
	err := ReadChallenges(s.AppendChallenge(nil, 2, 0), 2, func(_ mesh.Iface, n Nonce) { r.Add(1, n, DirectAnswers) })
	if err != nil {
		t.Fatal(err)
	}
	var b wire.Builder
	b.Reset(0, 0, wire.MaxFrame)
	r.Fill(&b, rng)
	return b.Body()
}

func TestAnAnswerTrustsOneBootOnce(t *testing.T) {
	var s Session
	answer := answerTo(t, &s)
	for i, step := range []struct {
		boot    mesh.BootID
		counter wire.Counter
		body    []byte
		want    error
	}{
		{7, 9, nil, ErrUntrusted},
		{7, 10, answer, nil},
		{7, 10, answer, ErrReplay},
		{7, 9, nil, ErrReplay},
		{8, 11, answer, ErrUntrusted},
		{7, 11, nil, nil},
	} {
		if _, err := s.Admit(0, wire.Header{Boot: step.boot, Counter: step.counter}, step.body); !errors.Is(err, step.want) {
			t.Errorf("step %d: got %v, want %v", i, err, step.want)
		}
	}
}

func TestALateAnswerIsRefused(t *testing.T) {
	var s Session
	if _, err := s.Admit(mesh.Time(nonceLife+1), wire.Header{Boot: 7}, answerTo(t, &s)); !errors.Is(err, ErrUntrusted) {
		t.Errorf("got %v", err)
	}
}

func TestAnswersStayBounded(t *testing.T) {
	for nodes, want := range map[int]int{1: answersPerNode, 5000: maxAnswers} {
		var r Responder
		for i := range 10000 {
			r.Add(mesh.NodeID(i%nodes), Nonce{byte(i), byte(i >> 8)}, DirectAnswers)
		}
		if len(r.answers) != want {
			t.Errorf("%d nodes are owed %d answers, want %d", nodes, len(r.answers), want)
		}
	}
}
