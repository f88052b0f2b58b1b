//go:build hwsim

package service

import (
	"context"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

func TestService(t *testing.T) {
	if _, inside := world.Inside(); !inside {
		if os.Getenv("DEBIAN_ROOT") == "" {
			t.Skip("DEBIAN_ROOT is not set; make service sets it")
		}
		boot(t, os.Getenv("DEBIAN_ROOT"))
		return
	}
	defer func() {
		if t.Failed() {
			t.Log(sh(t, "journalctl --no-pager -o short-monotonic -n 80 -u 'soard*'"))
		}
	}()
	t.Log(sh(t, `dpkg -i /test/first.deb; [ -z "$(dpkg --verify soarmesh)" ]; [ "$(systemctl is-active soard)" = inactive ]
		cmp /etc/soard/soard.toml /usr/share/soarmesh/soard.toml; systemctl --version | head -1`))
	m := newMesh(t)
	t.Run("sandbox", checkSandbox)
	t.Run("IPv4", func(t *testing.T) { m.checkHosts(t, server4) })
	t.Run("IPv6", func(t *testing.T) { m.checkHosts(t, server6) })
	t.Run("metrics", checkMetrics)
	t.Run("key rotation", m.checkRotation)
	t.Run("no restarts so far", func(t *testing.T) {
		if got := strings.Fields(sh(t, "systemctl show --value -p NRestarts soard soard-relay soard-leaf")); strings.Join(got, "") != "000" {
			t.Errorf("the watchdog or a crash restarted a service: %v", got)
		}
	})
	for _, unit := range []string{"soard-relay", "soard"} {
		t.Run("kill "+unit, func(t *testing.T) {
			m.checkRecovery(t, func() time.Time {
				defer sh(t, "systemctl kill --signal KILL %s", unit)
				return time.Now()
			})
		})
	}
	t.Run("radio vanishes", func(t *testing.T) {
		m.checkRecovery(t, func() time.Time {
			m.unplugGateway(t)
			time.Sleep(5 * time.Second)
			defer m.plugGateway(t)
			return time.Now()
		})
	})
	t.Run("upgrade", m.checkUpgrade)
	t.Run("purge", func(t *testing.T) {
		sh(t, `systemctl stop soard-relay soard-leaf; dpkg --purge soarmesh
			[ "$(ls /etc/soard)" = key ]; [ ! -e /sys/class/net/soar0 ]
			[ -z "$(find /etc/systemd -name soard.service)" ]`)
	})
}

func checkSandbox(t *testing.T) {
	t.Log(sh(t, "systemd-analyze security --no-pager --threshold 25 soard > /run/score; tail -1 /run/score"))
	// The capabilities are CAP_NET_ADMIN and CAP_NET_RAW.
	sh(t, `process=/proc/$(systemctl show --value -p MainPID soard)
		grep -q "^Uid:.$(id -u soard)" $process/status; grep -q '^CapEff:.0*3000$' $process/status
		[ "$(stat -c '%%U %%G %%a' /etc/soard/key)" = 'root soard 640' ]`)
	t.Log(sh(t, "soarctl doctor"))
}

func (m *mesh) checkHosts(t *testing.T, server netip.Addr) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	pathMTU := func() bool {
		return strings.Contains(labtest.Must(m.laptop.Run(ctx, "ip", "route", "get", server.String()))(t), "mtu 1400")
	}
	if pathMTU() {
		t.Fatal("the laptop knows the path's MTU before it has sent anything large")
	}
	labtest.Must(live.Transfer{From: m.laptop, To: m.server, Address: server, Size: 200_000}.Run(ctx))(t)
	if !pathMTU() {
		t.Error("TCP did not find the path's MTU of 1400")
	}
	// The first reply is lost in teaching the server.
	labtest.Must(m.laptop.Run(ctx, "ping", "-n", "-c", "3", "-i", "0.2", "-s", "1450", server.String()))(t)
}

func checkMetrics(t *testing.T) {
	response := labtest.Must(http.Get("http://127.0.0.1:9477/metrics"))(t)
	defer response.Body.Close()
	text := string(labtest.Must(io.ReadAll(response.Body))(t))
	for _, want := range []string{"\nsoard_nodes 3\n", "\nsoard_neighbors 1\n", `name="relay"`, "\nprocess_resident_memory_bytes "} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
}

func (m *mesh) checkRotation(t *testing.T) {
	old, next := sh(t, "cat /etc/soard/key"), config.NewKey()
	pings := m.pingDuring(t, time.Second, func() {
		for _, keys := range []string{old + "\n" + next, next + "\n" + old, next} {
			for _, unit := range []string{"soard", "soard-relay", "soard-leaf"} {
				sh(t, "echo '%s' | install -m 640 -g soard /dev/stdin /etc/%s/key; systemctl reload %[2]s", keys, unit)
				time.Sleep(3 * pingInterval)
			}
		}
	})
	t.Logf("%d of %d pings answered", len(pings.Replies), pings.Sent)
	// The last may have been on its way when ping was stopped.
	if last := pings.Replies[len(pings.Replies)-1]; last.Sequence != len(pings.Replies) || last.Sequence < pings.Sent-1 {
		t.Error("want every one")
	}
	sh(t, "soarctl --json status | grep -q '\"keys\": 1'; [ $(journalctl -u 'soard*' | grep -c 'msg=reloaded keys=2') = 6 ]")
}

func (m *mesh) checkUpgrade(t *testing.T) {
	const files, process = "cd /etc/soard; stat -c '%n %U %G %a' *; sha256sum *", "systemctl show --value -p MainPID soard"
	before, old := sh(t, "%s", files), sh(t, process)
	sh(t, "dpkg -i /test/later.deb </dev/null; systemctl is-active soard; systemctl is-enabled soard; dpkg-query -W soarmesh | grep -q 1.0.1")
	if after := sh(t, "%s", files); after != before {
		t.Errorf("/etc/soard was\n%s\nand is now\n%s", before, after)
	}
	if sh(t, process) == old {
		t.Error("the old soard still runs")
	}
	labtest.Check(t, m.laptop.Reach(t.Context(), server6, 5*time.Second))
}
