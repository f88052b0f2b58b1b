package qemu

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
)

// LinkDevice is the guest's end of the byte stream to the host.
const LinkDevice = "/dev/vport0p1"

// LinkModules are the modules behind LinkDevice.
var LinkModules = []string{"virtio_mmio", "virtio_console"}

const emulator = "qemu-system-x86_64"

const (
	plainCPU = "qemu64,+rdrand,+ssse3,+sse4.1,+sse4.2,+popcnt,+arat"
	// With ERMS or FSRM the kernel would copy memory a byte to the instruction, and with
	// LA57 it would walk a fifth page table.
	vectorCPU = "max,-erms,-fsrm,-la57"
)

// Machine is a guest with one CPU that runs an instruction each nanosecond of
// its own time, so that a busy host does not change what is measured in it.
type Machine struct {
	Kernel Kernel
	Root   *Initramfs
	// Env is given to /init, as NAME=value with no spaces.
	Env []string
	// Link is the host's socket behind LinkDevice.
	Link *os.File
	// RealTime makes idle time pass at the host's pace. Otherwise it is skipped.
	RealTime bool
	// Vectors gives ciphers their vector code, which costs the host much more to emulate.
	Vectors bool
}

// Available reports why this host cannot run a guest, or nil.
func Available() error {
	if runtime.GOARCH != "amd64" {
		return errors.New("the QEMU guest runs this machine's own programs, so it needs an amd64 host; use the host's module with --host")
	}
	if _, err := exec.LookPath(emulator); err != nil {
		return fmt.Errorf("%s is not on PATH; install qemu-system-x86", emulator)
	}
	return nil
}

// Command returns the emulator, not yet started. The guest's console is its
// standard output, and it exits when /init does.
func (m Machine) Command() (*exec.Cmd, error) {
	if err := m.Root.finish(); err != nil {
		return nil, fmt.Errorf("build the guest's file system: %w", err)
	}
	sleep := "off"
	if m.RealTime {
		sleep = "on"
	}
	cpuModel := plainCPU
	if m.Vectors {
		cpuModel = vectorCPU
	}
	kernelArgs := append([]string{
		"console=ttyS0", "loglevel=3", "panic=-1", "reboot=t",
		// Under -icount the TSC counts nanoseconds.
		"tsc=reliable", "tsc_early_khz=1000000", "no_timer_check",
		// What follows costs an emulated CPU dearly and protects nothing here.
		"mitigations=off", "cryptomgr.notests", "init_on_alloc=0", "nowatchdog", "audit=0", "apparmor=0",
		"randomize_kstack_offset=off", "hardened_usercopy=off", "pci=off",
	}, m.Env...)
	cmd := exec.Command(emulator,
		"-machine", "microvm,rtc=on", "-accel", "tcg", "-cpu", cpuModel, "-m", "1024",
		"-icount", "shift=0,sleep="+sleep, "-rtc", "clock=vm",
		"-nodefaults", "-no-user-config", "-display", "none", "-nic", "none", "-no-reboot", "-serial", "stdio",
		"-chardev", "socket,id=link,fd=3", "-device", "virtio-serial-device", "-device", "virtserialport,chardev=link,nr=1",
		"-kernel", m.Kernel.Image(), "-initrd", "/proc/self/fd/4", "-append", strings.Join(kernelArgs, " "))
	cmd.ExtraFiles = []*os.File{m.Link, m.Root.file}
	return cmd, nil
}
