package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/soarmesh/soarmesh/mesh"
)

func (d *daemon) reloadOn(ctx context.Context, hangups <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
			_ = d.reload(ctx) // It logs the outcome.
		}
	}
}

// reload reads the configuration and the keys again. It applies all or nothing.
func (d *daemon) reload(ctx context.Context) error {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	if err := d.reconfigure(ctx); err != nil {
		cause := err.Error()
		d.reloadError.Store(&cause)
		d.log.Error("reload refused; the running configuration stays in force", "cause", err)
		return fmt.Errorf("%w (the running configuration stays in force)", err)
	}
	d.reloadError.Store(nil)
	d.log.Info("reloaded", "keys", len(d.config.Load().Keys))
	return nil
}

func (d *daemon) reconfigure(ctx context.Context) error {
	running := d.config.Load()
	next, err := d.commandLine.Load()
	if err != nil {
		return err
	}
	if err := running.CheckReload(next); err != nil {
		return err
	}
	nodeConfig := d.nodeConfig(next)
	if err := nodeConfig.Check(); err != nil {
		return err
	}
	if err := d.router.configure(next.HostAddresses(d.id), next.Routes); err != nil {
		return err
	}
	errLoop := d.loop.do(ctx, func(now mesh.Time) { err = d.loop.node.Reconfigure(now, nodeConfig) })
	if err = errors.Join(errLoop, err); err != nil {
		return errors.Join(err, d.router.configure(running.HostAddresses(d.id), running.Routes))
	}
	d.setConfig(next)
	return nil
}
