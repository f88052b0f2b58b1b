// Soard carries IP packets across an 802.11 mesh by opportunistic routing.
//
// Under the name soarctl it is that program, so that a router stores only one.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"github.com/soarmesh/soarmesh/daemon"
	"github.com/soarmesh/soarmesh/daemon/soarctl"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	status := run(ctx, filepath.Base(os.Args[0]), os.Args[1:])
	stop()
	os.Exit(status)
}

func run(ctx context.Context, name string, args []string) int {
	if strings.HasPrefix(name, "soarctl") {
		return soarctl.Run(ctx, args, os.Stdout, os.Stderr)
	}
	// One processor for the event loop and one for all else, on any machine.
	runtime.GOMAXPROCS(2)
	// A log reader that goes away must not end the daemon with its radio unrestored.
	signal.Ignore(syscall.SIGPIPE)
	if err := daemon.Run(ctx, args, os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "soard:", err)
		return 1
	}
	return 0
}
