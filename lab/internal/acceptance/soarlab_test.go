//go:build hwsim

package acceptance

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

const labScript = `set -e
soarlab exec b ping -c 1 a >/dev/null
soarlab silence b
ping -c 1 -W 1 b >/dev/null 2>&1 || echo silent
exit 7
`

// The programs stand alone in a directory, as go install leaves them.
func TestHwsimInstalledSoarlab(t *testing.T) {
	t.Parallel()
	bin := t.TempDir()
	for _, name := range []string{"soarlab", "soard"} {
		labtest.Check(t, os.Rename(labtest.Build(t, name), filepath.Join(bin, name)))
	}
	for _, command := range []string{"up", "hwsim"} {
		t.Run(command, func(t *testing.T) {
			dir := t.TempDir()
			labtest.Check(t, os.WriteFile(filepath.Join(dir, "links.csv"), []byte("from,to,delivery\na,b,1\nb,a,1\n"), 0o644))
			labtest.Check(t, os.WriteFile(filepath.Join(dir, "test.sh"), []byte(labScript), 0o644))
			cmd := exec.CommandContext(t.Context(), filepath.Join(bin, "soarlab"), command, "--topology", "links.csv", "--script", "test.sh", "--pcap", "air.pcap")
			cmd.Dir = dir
			out, err := cmd.CombinedOutput()
			if strings.Contains(string(out), world.ErrNoNamespaces.Error()) {
				t.Skip(string(out))
			}
			if exit := (*exec.ExitError)(nil); !errors.As(err, &exit) || exit.ExitCode() != 7 || !strings.HasSuffix(string(out), "silent\n") {
				t.Fatalf("want the script's output and status, got %v:\n%s", err, out)
			}
			const pcapHeader = 24
			if info := labtest.Must(os.Stat(filepath.Join(dir, "air.pcap")))(t); info.Size() <= pcapHeader {
				t.Error("the capture is empty")
			}
		})
	}
}
