package world

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/lab/internal/qemu"
)

// prepare makes a new world habitable, and returns its link to the host.
func prepare(kind Kind) (*os.File, error) {
	if os.Getpid() != 1 {
		return nil, fmt.Errorf("%s is for soarlab's own use; unset it", initVariable)
	}
	if kind == Guest {
		return prepareGuest()
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return nil, fmt.Errorf("make mounts private: %w", err)
	}
	// Containers refuse this one, and only ps misses it.
	_ = mount("proc", "/proc")
	const linkFD = 3
	unix.CloseOnExec(linkFD)
	return os.NewFile(linkFD, "link"), mount("tmpfs", "/run")
}

func mount(kind, dir string) error {
	if err := unix.Mount(kind, dir, kind, 0, ""); err != nil {
		return fmt.Errorf("mount %s: %w", dir, err)
	}
	return nil
}

func prepareGuest() (*os.File, error) {
	err := errors.Join(
		mount("proc", "/proc"), mount("sysfs", "/sys"), mount("devtmpfs", "/dev"),
		os.Mkdir("/dev/pts", 0o755), mount("devpts", "/dev/pts"), os.Chmod("/tmp", 0o777|fs.ModeSticky),
		// A throttled medium would stall for 50 ms.
		os.WriteFile("/proc/sys/kernel/sched_rt_runtime_us", []byte("-1"), 0))
	if err != nil {
		return nil, err
	}
	list, err := os.ReadFile(moduleList)
	if err != nil {
		return nil, err
	}
	for module := range strings.SplitSeq(string(list), "\n") {
		if err := loadModule(module); err != nil {
			return nil, fmt.Errorf("load %s: %w", filepath.Base(module), err)
		}
	}
	// The port appears a moment after its driver.
	for range 1000 {
		var link *os.File
		if link, err = os.OpenFile(qemu.LinkDevice, os.O_RDWR, 0); err == nil {
			return link, nil
		}
		time.Sleep(10 * time.Millisecond)
	}
	return nil, err
}

func loadModule(path string) error {
	image, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	parameters := ""
	if filepath.Base(path) == "mac80211_hwsim.ko" {
		parameters = "radios=0"
	}
	return unix.InitModule(image, parameters)
}
