//go:build hwsim

package acceptance

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
)

// TestHwsimControls plays, on the kernel's own nl80211, the faults that a TAP cannot have.
func TestHwsimControls(t *testing.T) {
	labtest.Hwsim(t, func(t *testing.T, _ string) {
		lab := labtest.Start(t, "chain:hops=1", live.Config{Bare: true})
		a, b := lab.Source, lab.Destination
		shell := func(script string) string { t.Helper(); return labtest.Must(a.Shell(t.Context(), script))(t) }
		await := func(script, want string) {
			t.Helper()
			err := contains(shell(script+" 2>&1 || true"), want)
			for try := 0; err != nil && try < 5; try++ { // Starting a program is costly in a guest.
				time.Sleep(time.Second)
				err = contains(shell(script+" 2>&1 || true"), want)
			}
			labtest.Check(t, err)
		}
		reach := func() { t.Helper(); labtest.Check(t, a.Reach(t.Context(), b.IPv4, 10*time.Second)) }
		const state = "iw dev wlan0 info | grep type; ip -o link | grep -o ': [a-z0-9]*: .*mtu [0-9]*'"
		const rfkill = "for f in /sys/class/rfkill/*/soft; do echo %d > $f; done"
		before := shell(state)
		wantAsBefore := func() {
			t.Helper()
			if after := shell(state); after != before {
				t.Errorf("the interfaces were\n%s\nand are\n%s", before, after)
			}
		}

		await("soarctl doctor", "mac80211_hwsim has monitor mode")
		await("soard --open --interface wlan0 --channel 36", "channel 36 is for listening only (No-IR) in regulatory domain 00; use one of 1, 2,")
		await("soard --open --interface wlan0 --rate mcs31", "it has no rate mcs31 on channel 1; use auto or one of 1, 2, 5.5,")
		labtest.Check(t, contains(unprivileged(t, a, nil), "lacks CAP_NET_ADMIN and CAP_NET_RAW; run soard as root"))
		labtest.Check(t, contains(unprivileged(t, a, []uintptr{unix.CAP_NET_ADMIN, unix.CAP_NET_RAW}), "interface is in use"))
		wantAsBefore()

		shell(fmt.Sprintf(rfkill, 1))
		labtest.Check(t, a.StartDaemon())
		labtest.Check(t, b.StartDaemon())
		await("soarctl doctor", "rfkill blocks it")
		shell(fmt.Sprintf(rfkill, 0))
		reach()
		shell(fmt.Sprintf(rfkill, 1))
		await("soarctl doctor", "rfkill blocks it")
		shell(fmt.Sprintf(rfkill, 0))
		reach()
		await("soarctl doctor", "no other program has changed it")

		shell("iw dev wlan0 set channel 11")
		await("soarctl doctor", "changed the channel to 11")
		reach()
		shell("iw dev wlan0 set type managed || { ip link set wlan0 down; iw dev wlan0 set type managed; }")
		await("soarctl doctor", "changed the mode to managed")
		reach()
		shell("iw dev wlan0 interface add mon0 type monitor; ip link set mon0 up")
		await("soarctl doctor", "mon0 on the same radio is up")
		shell("iw dev mon0 del")
		reach()
		labtest.Check(t, contains(shell("soarctl --json status"), `"pacing": "echo"`))

		labtest.Check(t, a.Daemon().Stop())
		wantAsBefore()
	})
}

// unprivileged runs soard for a moment as a user with just these capabilities,
// as the unit does, and returns its log.
func unprivileged(t *testing.T, n *live.Node, capabilities []uintptr) string {
	labtest.Check(t, os.Chmod("/dev/net/tun", 0o666)) // As udev would, in this guest.
	var log strings.Builder
	cmd := exec.Command("soard", "--open", "--interface", "wlan0")
	cmd.Stderr = &log
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 1000, Gid: 1000}, AmbientCaps: capabilities}
	labtest.Check(t, n.Exec(cmd))
	defer time.AfterFunc(2*time.Second, func() { _ = cmd.Process.Signal(syscall.SIGTERM) }).Stop()
	_ = cmd.Wait()
	return log.String()
}

func contains(text, want string) error {
	if !strings.Contains(text, want) {
		return fmt.Errorf("no %q in:\n%s", want, text)
	}
	return nil
}
