package host

import (
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// Events selects what Watch listens for.
type Events uint32

// The kinds of Events.
const (
	Links  Events = unix.RTMGRP_LINK
	Routes Events = unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE
)

// Watch calls changed, from a goroutine of its own, after each such event until
// ctx ends. Callers read the whole state back, so the events are not parsed.
func Watch(ctx context.Context, events Events, changed func()) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return fmt.Errorf("opening netlink: %w", err)
	}
	socket := os.NewFile(uintptr(fd), "netlink")
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: uint32(events)}); err != nil {
		_ = socket.Close()
		return fmt.Errorf("subscribing to the kernel's network events: %w", err)
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	go func() {
		var event [64]byte
		for {
			// ENOBUFS means that events were lost, which is news too.
			if _, err := socket.Read(event[:]); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
			changed()
		}
	}()
	return nil
}
