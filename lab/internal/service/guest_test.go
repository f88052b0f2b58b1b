//go:build hwsim

package service

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/qemu"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

// The root lives in memory: a guest skips idle time, so it would skip far ahead
// whenever it waited for a disk.
const initScript = `#!/bin/sh
set -e
export PATH=/busybox
for module in %s; do
	case $module in *hwsim*) insmod $module radios=0 ;; *) insmod $module ;; esac
done
mount -t tmpfs -o mode=755,size=90%% root /debian
tar -xf /root.tar -C /debian
rm /root.tar
mv /test /debian/
mv /debian/test/test.service /debian/etc/systemd/system/
exec switch_root /debian /lib/systemd/systemd
`

// The lab's nodes mount over /run, which must not reach the rest of the guest.
const testUnit = `[Unit]
SuccessAction=reboot-immediate
FailureAction=reboot-immediate
[Service]
Environment=SOARLAB_WORLD=guest
RuntimeDirectory=soarlab
MountFlags=private
# The guest has no udev, whose default rules do this.
ExecStartPre=chmod 666 /dev/net/tun
ExecStart=/test/test -test.v -test.run ^TestService$
StandardOutput=tty
StandardError=tty
`

// buildPackages returns the package, and a later version of it whose example
// configuration differs.
func buildPackages(t *testing.T) (first, later []byte) {
	dir := t.TempDir()
	sh(t, `VERSION=1.0.0 ../../../packaging/build %s amd64; cd %[1]s
		sha256sum --quiet --check SHA256SUMS
		tar -xf soarmesh-1.0.0-linux-amd64.tar.gz --strip-components 1
		[ "$(bin/soard --version)" = "soard 1.0.0" ]; [ -x share/soarmesh/openwrt/soard ]
		dpkg-deb --raw-extract soarmesh_1.0.0_amd64.deb later
		sed -i 's/^Version: .*/Version: 1.0.1/' later/DEBIAN/control
		echo '# Later.' >> later/usr/share/soarmesh/soard.toml
		dpkg-deb --root-owner-group -Znone --build later later.deb`, dir)
	return labtest.Must(os.ReadFile(filepath.Join(dir, "soarmesh_1.0.0_amd64.deb")))(t), labtest.Must(os.ReadFile(filepath.Join(dir, "later.deb")))(t)
}

// boot runs TestService again, as a service of the guest.
func boot(t *testing.T, debianRoot string) {
	labtest.Check(t, qemu.Available())
	kernel := labtest.Must(qemu.FetchKernel(t.Context(), os.Stderr))(t)
	modules := labtest.Must(kernel.Modules("tun", "veth", "mac80211_hwsim"))(t)
	root := labtest.Must(qemu.NewInitramfs())(t)
	defer root.Close()
	root.Busybox(t.Context(), labtest.Must(world.FindProgram("busybox"))(t), "/busybox")
	for _, module := range modules {
		root.Copy(module)
	}
	first, later := buildPackages(t)
	root.Dir("/debian")
	root.Write("/init", fmt.Appendf(nil, initScript, strings.Join(modules, " ")))
	root.Write("/root.tar", labtest.Must(os.ReadFile(debianRoot))(t))
	root.Write("/test/test", labtest.Must(os.ReadFile(labtest.Must(os.Executable())(t)))(t))
	root.Write("/test/test.service", []byte(testUnit))
	root.Write("/test/first.deb", first)
	root.Write("/test/later.deb", later)

	fds := labtest.Must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))(t)
	defer unix.Close(fds[0])
	link := os.NewFile(uintptr(fds[1]), "link")
	defer link.Close()
	cmd := labtest.Must(qemu.Machine{Kernel: kernel, Root: root, Link: link, Env: []string{"systemd.unit=test.service", "systemd.show_status=no"}}.Command())(t)
	var console bytes.Buffer
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = &console, &console, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	runtime.LockOSThread() // The parent-death signal comes when the starting thread ends.
	defer runtime.UnlockOSThread()
	err := cmd.Run()
	output := strings.ReplaceAll(console.String(), "\r", "")
	t.Logf("in the guest:\n%s", output)
	labtest.Check(t, err)
	t.Logf("the guest took %.0f s of CPU", (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds())
	if !strings.Contains(output, "\n--- PASS: TestService ") {
		t.Error("the test did not pass in the guest")
	}
}

// sh runs a script that must succeed, and returns what it printed.
func sh(t *testing.T, format string, args ...any) string {
	t.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	labtest.Check(t, world.ShieldChildren())
	script := fmt.Sprintf(format, args...)
	out, err := exec.CommandContext(t.Context(), "sh", "-ec", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s\n%v: %s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}
