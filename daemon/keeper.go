package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A change of channel raises no event, so the state is also read on a timer.
	checkEvery = 2 * time.Second
	retryEvery = 500 * time.Millisecond
	// settleTime gathers a burst of events, and slows a fight with another program.
	settleTime = 100 * time.Millisecond
)

// keeper keeps one interface in use, beside the loop.
type keeper struct {
	device  *links.Device
	loop    *loop
	port    *port
	log     *slog.Logger
	changed wakeup
	health  atomic.Pointer[links.Health]
}

func (k *keeper) run(ctx context.Context) {
	health := *k.health.Load()
	k.report(health)
	var signals <-chan time.Time
	if k.device.Kind.Ordinary {
		signals = time.Tick(node.SignalInterval)
	}
	for {
		wait := checkEvery
		if health.Fault != nil {
			wait = retryEvery
		}
		broken := k.await(ctx, time.After(wait), signals)
		if !sleep(ctx, settleTime) {
			return
		}
		select {
		case <-k.port.broken:
			broken = true
		default:
		}
		before := health
		health = k.keep(broken)
		if health.Repairs != before.Repairs && health.Repairs&(health.Repairs-1) == 0 {
			// Powers of two keep a long fight from filling the log.
			k.log.Warn("setting the interface up again", "cause", health.LastRepair, "times", health.Repairs)
		}
		if fmt.Sprint(health.Fault) != fmt.Sprint(before.Fault) {
			k.report(health)
		}
	}
}

// await returns when the interface should be looked at, and reports whether its socket has died.
func (k *keeper) await(ctx context.Context, timeout, signals <-chan time.Time) (broken bool) {
	for {
		select {
		case <-signals:
			k.device.ReadSignals()
			continue
		case <-k.port.broken:
			return true
		case <-ctx.Done():
		case <-k.changed:
		case <-timeout:
		}
		return false
	}
}

func (k *keeper) keep(broken bool) links.Health {
	health := k.device.Keep(k, broken)
	k.health.Store(&health)
	return health
}

func (k *keeper) report(health links.Health) {
	switch {
	case health.Fault != nil:
		k.log.Error("interface is out of use; still trying", "cause", health.Fault)
	case k.device.Kind.Wired:
		k.log.Info("interface is in use as a cable, so no channel or rate applies")
	default:
		k.log.Info("interface is in use", "kind", k.device.Kind.Name, "channel", k.device.Channel, "rates", control.Join(k.device.Rates, ", "))
	}
}

// Attach gives the loop a socket.
func (k *keeper) Attach(s links.Socket) error {
	var err error
	errLoop := k.loop.do(context.Background(), func(now mesh.Time) { err = k.loop.attach(now, k.port, s) })
	return errors.Join(errLoop, err)
}

// Detach takes it back. A loop that has stopped uses no socket either.
func (k *keeper) Detach() {
	_ = k.loop.do(context.Background(), func(now mesh.Time) { k.loop.detach(now, k.port) })
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return ctx.Err() == nil
	}
}
