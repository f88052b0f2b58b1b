package parallel

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"
)

func TestMapKeepsOrder(t *testing.T) {
	got, err := Map(t.Context(), Runner{Workers: 3, Progress: io.Discard}, 5, func(_ context.Context, i int) (int, error) { return i * i, nil })
	if err != nil || !slices.Equal(got, []int{0, 1, 4, 9, 16}) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestMapStopsAtAnError(t *testing.T) {
	ran := 0
	_, err := Map(t.Context(), Runner{Workers: 1}, 100, func(context.Context, int) (int, error) {
		ran++
		return 0, io.EOF
	})
	if !errors.Is(err, io.EOF) || ran > 2 {
		t.Errorf("%d jobs ran; %v", ran, err)
	}
}
