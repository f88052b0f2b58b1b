package daemon

import (
	"context"
	"io"
	"log/slog"
	"os"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/soarmesh/soarmesh/mesh"
)

// notify does nothing outside systemd.
func notify(state string) { _, _ = systemd.SdNotify(false, state) }

// feedWatchdog tells systemd that the daemon lives, each time the loop proves it.
func (d *daemon) feedWatchdog(ctx context.Context) {
	limit, _ := systemd.SdWatchdogEnabled(false)
	for limit > 0 && d.loop.do(ctx, func(mesh.Time) {}) == nil {
		notify(systemd.SdNotifyWatchdog)
		if !sleep(ctx, limit/3) {
			return
		}
	}
}

// newLogger leaves out the time under the journal, which adds its own.
func newLogger(w io.Writer, level slog.Leveler) *slog.Logger {
	journal := os.Getenv("JOURNAL_STREAM") != ""
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{
		Level: level,
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if journal && a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		},
	}))
}
