package agenda

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/soarmesh/soarmesh/mesh"
)

func TestAgreesWithAScan(t *testing.T) {
	var a Agenda
	times := slices.Repeat([]mesh.Time{mesh.Never}, 30)
	rng := rand.New(rand.NewPCG(1, 1))
	for range 10_000 {
		id, at := rng.IntN(len(times)), mesh.Time(rng.IntN(50))
		if rng.IntN(3) == 0 {
			at = mesh.Never
		}
		times[id] = at
		a.Set(id, at)
		first, when := a.Next()
		if want := slices.Min(times); when != want || first != slices.Index(times, want) || a.When(id) != at {
			t.Fatalf("next is %d at %v among %v", first, when, times)
		}
	}
}
