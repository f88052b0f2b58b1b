package world

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// Prioritize puts this process ahead of all others in a guest. The medium stands
// for hardware, and must not queue for the guest's one CPU. Elsewhere it does nothing.
func Prioritize() error {
	if kind, _ := Inside(); kind != Guest {
		return nil
	}
	// The second pass finds a thread that began during the first.
	for range 2 {
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return err
		}
		for _, thread := range threads {
			id, _ := strconv.Atoi(thread.Name())
			err := unix.SchedSetAttr(id, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0)
			if err != nil && !errors.Is(err, unix.ESRCH) {
				return fmt.Errorf("raise the medium's priority: %w", err)
			}
		}
	}
	return nil
}

// ShieldChildren keeps that priority from the processes that the calling thread starts.
func ShieldChildren() error {
	attr, err := unix.SchedGetAttr(0, 0)
	if err != nil || attr.Policy != unix.SCHED_FIFO {
		return nil // Without the system call there is no priority either.
	}
	attr.Flags |= unix.SCHED_FLAG_RESET_ON_FORK
	return unix.SchedSetAttr(0, attr, 0)
}
