// Package openwrt holds the scripts of the OpenWrt packages. Only their logic can be tested here.
package openwrt

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestScriptsNeverStartTheServiceOrStopItForAnUpgrade(t *testing.T) {
	for _, c := range []struct{ script, argument, environment, want string }{
		{"postinst", "configure", "RUNNING=false", ""},
		{"postinst", "configure", "RUNNING=true", "restart"},
		{"postinst", "configure", "RUNNING=true IPKG_INSTROOT=/image", ""},
		{"prerm", "remove", "", "stop disable"},
		{"prerm", "1.0.0-r0", "", "stop disable"}, // As apk calls it.
		{"prerm", "upgrade", "", ""},
		{"prerm", "", "PKG_UPGRADE=1", ""},
		{"prerm", "remove", "IPKG_INSTROOT=/image", ""},
	} {
		script, err := os.ReadFile(c.script)
		if err != nil {
			t.Fatal(err)
		}
		calls := filepath.Join(t.TempDir(), "calls")
		const service = `service() { if [ $1 = running ]; then $RUNNING; else echo $1 >> "$CALLS"; fi; }` + "\n"
		cmd := exec.Command("sh", "-c", service+strings.ReplaceAll(string(script), "/etc/init.d/soard", "service"), c.script, c.argument)
		cmd.Env = append(strings.Fields(c.environment), "CALLS="+calls)
		out, err := cmd.CombinedOutput()
		made, _ := os.ReadFile(calls)
		if got := strings.Join(strings.Fields(string(made)), " "); err != nil || got != c.want {
			t.Errorf("%+v: got %q, %v\n%s", c, got, err, out)
		}
	}
}
