// Package daemon is soard: the I/O shell that joins a node to its radios, the
// kernel's IP stack and the operator.
package daemon

import (
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/soarmesh/soarmesh/daemon/internal/doctor"
	"github.com/soarmesh/soarmesh/daemon/internal/host"
	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/kinds"
	"github.com/soarmesh/soarmesh/daemon/internal/monitor"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/version"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Run is soard with these arguments, which follow the program's name. It
// returns when ctx ends or on a fault, having undone its changes to the system.
// SIGHUP reloads the configuration.
func Run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	return Options{}.Run(ctx, args, stdout, stderr)
}

// Options are what a program can add to soard.
type Options struct {
	// Protocols join soarmesh's own, by the rules of forwarder.Factory. The node
	// relays them all, and --protocol takes their names.
	Protocols []forwarder.Factory
}

// Run is the package's Run, with the options.
func (o Options) Run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	commandLine, err := config.ParseFlags(args, o.Protocols...)
	if err := cmp.Or(node.CheckExtra(o.Protocols), err); err != nil {
		return err
	}
	if commandLine.Help {
		_, err = io.WriteString(stdout, commandLine.Usage())
		return err
	}
	if commandLine.Version {
		_, err = fmt.Fprintln(stdout, "soard", version.String())
		return err
	}
	cfg, err := commandLine.Load()
	if err != nil {
		return err
	}
	if commandLine.Check {
		_, err = fmt.Fprintln(stdout, "The configuration is valid.")
		return err
	}
	d := &daemon{commandLine: commandLine}
	d.log = newLogger(stderr, &d.logLevel)
	d.setConfig(cfg)
	return d.run(ctx)
}

type daemon struct {
	commandLine *config.CommandLine
	config      atomic.Pointer[config.Config]
	log         *slog.Logger
	logLevel    slog.LevelVar

	id      mesh.NodeID
	keepers []*keeper
	loop    *loop
	router  *router
	// monitor is nil unless the metrics and the page are asked for.
	monitor net.Listener

	reloading   sync.Mutex
	reloadError atomic.Pointer[string]
	// tracing is a lock that a client can give up waiting for.
	tracing chan struct{}
}

func (d *daemon) setConfig(cfg *config.Config) {
	d.config.Store(cfg)
	d.logLevel.Set(cfg.LogLevel)
}

// run checks all that it can before it changes anything, and undoes each step
// in reverse.
func (d *daemon) run(ctx context.Context) (err error) {
	cfg := d.config.Load()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	defer func() {
		for _, k := range d.keepers {
			err = errors.Join(err, k.device.Close())
		}
	}()
	if err := d.inspect(cfg); err != nil {
		return err
	}
	if missing := doctor.MissingCapabilities(); missing != "" {
		return fmt.Errorf("this process lacks %s; %s", missing, host.PrivilegeCure)
	}
	if cfg.Monitor.Listen.IsValid() {
		if d.monitor, err = monitor.Listen(ctx, cfg.Monitor.Listen); err != nil {
			return err
		}
		defer d.monitor.Close()
	}
	tun, err := host.Open(cfg.MTU)
	if err != nil {
		return err
	}
	defer tun.Close()
	poller, err := rawio.NewPoller()
	if err != nil {
		return err
	}
	defer poller.Close()
	if err := d.build(cfg, poller, tun); err != nil {
		return err
	}
	if err := d.router.configure(cfg.HostAddresses(d.id), cfg.Routes); err != nil {
		return err
	}
	listener, errListen := control.Listen(cfg.Socket)
	if errListen == nil {
		defer listener.Close()
	} else if cfg.Socket != "" {
		return errListen
	}

	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	failure := make(chan error, 1)
	go func() {
		failure <- d.loop.run()
		cancel()
	}()
	defer func() {
		cancel()
		workers.Wait()
		_ = d.loop.do(context.Background(), func(mesh.Time) { d.loop.stop = true })
		err = errors.Join(err, <-failure)
	}()
	if err := d.start(ctx, &workers, listener, hangups); err != nil {
		return err
	}
	if errListen != nil {
		// Forwarding needs no writable disk.
		d.log.Warn("soarctl cannot reach this daemon", "cause", errListen)
	}
	d.log.Info("ready", "version", version.String(), "id", d.id, "name", d.nodeConfig(cfg).Name, "mesh", cfg.Mesh,
		"addresses", cfg.HostAddresses(d.id), "keys", len(cfg.Keys))
	notify(systemd.SdNotifyReady)
	<-ctx.Done()
	notify(systemd.SdNotifyStopping)
	d.log.Info("stopping")
	return nil
}

// inspect plans each interface and takes the node's identity from them.
func (d *daemon) inspect(cfg *config.Config) error {
	var wiredID mesh.NodeID
	for _, want := range cfg.Interfaces {
		kernel, err := links.Dial()
		if err != nil {
			return err
		}
		device, err := links.Inspect(links.Request{Interface: want, Mesh: cfg.Mesh, BSSID: wire.MeshBSSID(cfg.Mesh), MaxFrame: cfg.MTU + wire.Headroom, Kernel: kernel}, kinds.All)
		if err != nil {
			return err
		}
		d.keepers = append(d.keepers, &keeper{device: device, log: d.log.With("interface", want.Name), changed: newWakeup()})
		for _, k := range d.keepers[:len(d.keepers)-1] {
			if k.device.SharesRadio(device) {
				return fmt.Errorf("interfaces %s and %s are on one radio; use one interface a radio", k.device.Name(), want.Name)
			}
		}
		if !device.Kind.Wired && d.id == 0 {
			d.id = device.Address
		} else if wiredID == 0 {
			wiredID = device.Address
		}
	}
	d.id = cmp.Or(d.id, wiredID, inventID(cfg.Name))
	return nil
}

// inventID serves a node whose interfaces have no address. It lasts as long as
// the node's name and its network namespace do.
func inventID(name string) mesh.NodeID {
	namespace, _ := os.Readlink("/proc/self/ns/net")
	sum := sha256.Sum256([]byte(namespace + name))
	sum[0] = sum[0]&^0x01 | 0x02 // Individual and locally administered.
	return mesh.IDFromMAC([6]byte(sum[:]))
}

func (d *daemon) nodeConfig(cfg *config.Config) node.Config {
	var interfaces []node.Interface
	for _, k := range d.keepers {
		iface := node.Interface{Name: k.device.Name(), Channel: k.device.Channel, Rates: k.device.Rates, Card: &k.port.Card}
		iface.Abilities.Features = k.device.Features
		if k.device.Kind.Ordinary {
			iface.Abilities.Features |= linkstate.Unicast
		}
		interfaces = append(interfaces, iface)
	}
	n := cfg.Node(d.id, interfaces)
	n.Skim = skimmingPays()
	return n
}

// build makes the node and its loop, with every interface down.
func (d *daemon) build(cfg *config.Config, poller *rawio.Poller, tun *host.TUN) (err error) {
	l := newLoop(poller, tun.FD)
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // It never fails.
	for i, k := range d.keepers {
		k.loop, k.port = l, &port{links.NewPort(mesh.Iface(i), d.id, k.device.Link), newWakeup()}
		l.ports = append(l.ports, k.port)
	}
	if l.node, err = node.New(poller.Now(), d.nodeConfig(cfg), rand.New(rand.NewChaCha8(seed)), l); err != nil {
		return err
	}
	for _, p := range l.ports {
		l.detach(poller.Now(), p)
	}
	d.loop, d.router, d.tracing = l, &router{tun: tun, linkLocal: node.LinkLocal(d.id), loop: l, log: d.log, disturbed: newWakeup()}, make(chan struct{}, 1)
	return nil
}

// start sets the interfaces up and starts the slow work beside the loop.
func (d *daemon) start(ctx context.Context, workers *sync.WaitGroup, listener net.Listener, hangups <-chan os.Signal) error {
	err := host.Watch(ctx, host.Links|host.Routes, d.router.disturbed.raise)
	if err == nil {
		err = host.Watch(ctx, host.Links, func() {
			for _, k := range d.keepers {
				k.changed.raise()
			}
		})
	}
	if err != nil {
		return err
	}
	for _, k := range d.keepers {
		if fault := k.keep(false).Fault; fault != nil && !errors.Is(fault, links.ErrRFKill) {
			return fmt.Errorf("interface %s: %w", k.device.Name(), fault)
		}
	}
	for _, k := range d.keepers {
		workers.Go(func() { k.run(ctx) })
	}
	workers.Go(func() { d.router.run(ctx) })
	workers.Go(func() { d.watch(ctx) })
	workers.Go(func() { d.feedWatchdog(ctx) })
	workers.Go(func() { d.reloadOn(ctx, hangups) })
	if listener != nil {
		workers.Go(func() { control.Serve(ctx, listener, d) })
	}
	if d.monitor != nil {
		workers.Go(func() { d.serveMonitor(ctx) })
	}
	return nil
}
