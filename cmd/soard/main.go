// Soard carries IP packets across an 802.11 mesh by opportunistic routing.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/soarmesh/soarmesh/daemon"
)

func main() {
	// One processor for the event loop and one for all else, on any machine.
	runtime.GOMAXPROCS(2)
	// A log reader that goes away must not end the daemon with its radio unrestored.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := daemon.Run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "soard:", err)
		os.Exit(1)
	}
}
