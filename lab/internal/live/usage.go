package live

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// CPUTime returns what all the process's threads have spent, in the kernel too.
func (p *Process) CPUTime() (time.Duration, error) {
	const schedulerClock = 2 // As clock_getcpuclockid(3) makes it.
	var t unix.Timespec
	err := unix.ClockGettime(int32(^p.cmd.Process.Pid<<3|schedulerClock), &t)
	return time.Duration(t.Nano()), err
}

// PeakMemory returns the most bytes that the process has had resident.
func (p *Process) PeakMemory() (int, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int
	_, err = fmt.Sscan(rest, &kibibytes)
	return kibibytes * 1024, err
}
