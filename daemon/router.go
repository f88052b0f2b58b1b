package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/soarmesh/soarmesh/daemon/internal/host"
	"github.com/soarmesh/soarmesh/internal/config"
)

// router keeps the TUN device's addresses and the kernel's routes, beside the loop.
type router struct {
	tun       *host.TUN
	loop      *loop
	log       *slog.Logger
	linkLocal netip.Prefix
	// disturbed is raised when anyone changes the kernel's network state.
	disturbed wakeup
	refused   atomic.Pointer[map[netip.Prefix]string]

	mu        sync.Mutex
	addresses []netip.Prefix
	placement config.Placement
}

// configure changes the addresses and where routes go, or else nothing.
func (r *router) configure(addresses []netip.Prefix, placement config.Placement) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.tun.SetAddresses(addresses, r.addresses); err != nil {
		return errors.Join(err, r.tun.SetAddresses(r.addresses, addresses))
	}
	r.addresses, r.placement = addresses, placement
	r.setLinkLocal()
	r.disturbed.raise()
	return nil
}

// setLinkLocal fails only where IPv6 is turned off, and there nothing needs it.
func (r *router) setLinkLocal() { _ = r.tun.SetAddresses([]netip.Prefix{r.linkLocal}, nil) }

func (r *router) run(ctx context.Context) {
	var last error
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
			return
		case <-r.loop.routesChanged:
		case <-r.disturbed:
		}
		err := r.sync()
		if err != nil && fmt.Sprint(err) != fmt.Sprint(last) {
			r.log.Error("keeping the addresses and routes", "cause", err)
		}
		last = err
		if sleep(ctx, settleTime); err != nil && sleep(ctx, retryEvery) {
			r.disturbed.raise()
		}
	}
}

func (r *router) sync() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	errAddresses := r.tun.SetAddresses(r.addresses, nil)
	r.setLinkLocal()
	var wanted []netip.Prefix
	if routes := r.loop.routes.Load(); routes != nil {
		for _, route := range *routes {
			wanted = append(wanted, route.Prefix)
		}
	}
	refused, err := r.tun.SetRoutes(wanted, r.placement)
	r.refused.Store(&refused)
	return errors.Join(errAddresses, err)
}

// refusals says why the kernel lacks each route that it does. Callers must not change it.
func (r *router) refusals() map[netip.Prefix]string {
	if refused := r.refused.Load(); refused != nil {
		return *refused
	}
	return nil
}
