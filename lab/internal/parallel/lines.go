package parallel

import (
	"bytes"
	"fmt"
	"io"
	"time"
)

// lineWriter turns a bar that redraws itself into occasional lines for a log.
type lineWriter struct {
	out  io.Writer
	last time.Time
}

func (w *lineWriter) Write(drawn []byte) (int, error) {
	const pause = 10 * time.Second
	if line := bytes.TrimSpace(drawn); len(line) > 0 && time.Since(w.last) >= pause {
		w.last = time.Now()
		if _, err := fmt.Fprintf(w.out, "%s\n", line); err != nil {
			return 0, err
		}
	}
	return len(drawn), nil
}
