package demo

import (
	"fmt"
	"io"
	"strings"
	"sync"
)

const barWidth = 30

// board shows one progress bar for each mesh. Off a terminal it prints a line
// at each quarter.
type board struct {
	mu       sync.Mutex
	w        io.Writer
	terminal bool
	lines    []string
	drawn    bool
}

func newBoard(w io.Writer, terminal bool) *board { return &board{w: w, terminal: terminal} }

func (b *board) add(name string) (show func(phase string, done float64)) {
	row := len(b.lines)
	b.lines = append(b.lines, name+"  waiting")
	return func(phase string, done float64) {
		b.mu.Lock()
		defer b.mu.Unlock()
		if !b.terminal {
			if line := fmt.Sprintf("%s  %3d%%  %s", name, 25*int(4*done), phase); line != b.lines[row] {
				b.lines[row] = line
				fmt.Fprintln(b.w, line)
			}
			return
		}
		filled := int(barWidth * done)
		b.lines[row] = fmt.Sprintf("%s  %s%s %3.0f%%  %s", name, strings.Repeat("█", filled), strings.Repeat("░", barWidth-filled), 100*done, phase)
		const clearRest = "\x1b[K\n"
		up := ""
		if b.drawn {
			up = fmt.Sprintf("\r\x1b[%dA", len(b.lines))
		}
		b.drawn = true
		fmt.Fprint(b.w, up+strings.Join(b.lines, clearRest)+clearRest)
	}
}
