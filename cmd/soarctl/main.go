// Soarctl makes keys, and shows and steers a running soard.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/soarmesh/soarmesh/daemon/soarctl"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	status := soarctl.Run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}
