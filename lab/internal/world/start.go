package world

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/soarmesh/soarmesh/lab/internal/qemu"
)

const (
	// Links to Spec.Programs, first on PATH.
	programDir = Dir + "/bin"
	busyboxDir = "/busybox"
	// One line a module, in the order of loading.
	moduleList = "/modules"
)

// ErrNoNamespaces means that this host or user cannot have that kind of world.
var ErrNoNamespaces = errors.New("cannot run a lab in namespaces here")

// job is what the world's first process is to do.
type job struct {
	Self      string
	Dir       string
	Args, Env []string
	Programs  []string
	Outputs   []string
}

func newJob(spec Spec) (job, error) {
	self, errSelf := os.Executable()
	dir, errDir := os.Getwd()
	if err := errors.Join(errSelf, errDir); err != nil {
		return job{}, err
	}
	j := job{Self: self, Dir: dir, Args: spec.Args, Programs: []string{self}}
	for _, name := range spec.Programs {
		path, err := FindProgram(name)
		if err != nil {
			return j, err
		}
		j.Programs = append(j.Programs, path)
	}
	path := slices.Concat([]string{programDir, os.Getenv("PATH")}, adminDirs)
	if spec.Kind == Guest {
		path = []string{programDir, busyboxDir}
		for _, output := range spec.Outputs {
			j.Outputs = append(j.Outputs, j.abs(output))
		}
	} else {
		j.Env = os.Environ()
	}
	j.Env = slices.Concat(j.Env, spec.Env, []string{"PATH=" + strings.Join(path, ":"), kindVariable + "=" + string(spec.Kind)})
	return j, nil
}

func (j job) abs(path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(j.Dir, path)
}

// startNamespaces starts the first process of a PID namespace. When that ends
// the kernel kills the rest, and frees their namespaces and devices.
func startNamespaces(ctx context.Context, spec Spec, j job, link *os.File, console io.Writer) (*exec.Cmd, error) {
	if spec.Kind == HostHwsim {
		if err := loadHostModule(ctx); err != nil {
			return nil, err
		}
	}
	tun, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0)
	if err != nil {
		return nil, fmt.Errorf("%w: %w; load the tun module and let this user open the device, or use soarlab hwsim", ErrNoNamespaces, err)
	}
	tun.Close()
	cmd := exec.Command(j.Self)
	cmd.Env, cmd.ExtraFiles = []string{initVariable + "=" + string(spec.Kind)}, []*os.File{link}
	tether(cmd, console)
	attr := cmd.SysProcAttr
	attr.Cloneflags = syscall.CLONE_NEWPID | syscall.CLONE_NEWNET | syscall.CLONE_NEWNS
	if os.Geteuid() != 0 {
		attr.Cloneflags |= syscall.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("%w: %w; allow unprivileged user namespaces, run as root outside a container, or use soarlab hwsim, which needs neither", ErrNoNamespaces, err)
	}
	return cmd, nil
}

func loadHostModule(ctx context.Context) error {
	if os.Geteuid() != 0 {
		return errors.New("the host's mac80211_hwsim needs root; use sudo, or leave out --host to boot a guest")
	}
	if _, err := os.Stat("/sys/module/mac80211_hwsim"); err == nil {
		return nil
	}
	modprobe, err := FindProgram("modprobe")
	if err != nil {
		return fmt.Errorf("mac80211_hwsim is not loaded, and %w, or leave out --host to boot a guest", err)
	}
	if out, err := exec.CommandContext(ctx, modprobe, "mac80211_hwsim", "radios=0").CombinedOutput(); err != nil {
		return fmt.Errorf("cannot load mac80211_hwsim: %s; leave out --host to boot a guest that has it", strings.TrimSpace(string(out)))
	}
	return nil
}

func startGuest(ctx context.Context, spec Spec, j job, link *os.File, console io.Writer) (*exec.Cmd, error) {
	if err := qemu.Available(); err != nil {
		return nil, err
	}
	busybox, err := FindProgram("busybox")
	if err != nil {
		return nil, err
	}
	kernel, err := qemu.FetchKernel(ctx, spec.Stderr)
	if err != nil {
		return nil, err
	}
	modules, err := kernel.Modules(slices.Concat(qemu.LinkModules, []string{"tun", "mac80211_hwsim"}, spec.Modules)...)
	if err != nil {
		return nil, err
	}
	root, err := qemu.NewInitramfs()
	if err != nil {
		return nil, err
	}
	defer root.Close()
	for _, program := range j.Programs {
		root.Program(ctx, program)
	}
	for _, path := range slices.Concat(modules, spec.Inputs) {
		root.Copy(j.abs(path))
	}
	for _, output := range j.Outputs {
		root.Dir(filepath.Dir(output))
	}
	for _, dir := range []string{j.Dir, "/dev", "/proc", "/sys", "/run", "/tmp"} {
		root.Dir(dir)
	}
	root.Busybox(ctx, busybox, busyboxDir)
	root.Symlink("/init", j.Self)
	root.Symlink("/var/run", "/run")
	root.Write(moduleList, []byte(strings.Join(modules, "\n")))
	root.Write("/etc/hosts", nil)
	root.Write("/etc/passwd", []byte("root:x:0:0::/:/bin/sh\n"))
	root.Write("/etc/group", []byte("root:x:0:\n"))
	machine := qemu.Machine{Kernel: kernel, Root: root, Link: link, RealTime: spec.RealTime, Vectors: spec.Vectors, Env: []string{initVariable + "=" + string(Guest)}}
	cmd, err := machine.Command()
	if err != nil {
		return nil, err
	}
	tether(cmd, console)
	return cmd, cmd.Start()
}
