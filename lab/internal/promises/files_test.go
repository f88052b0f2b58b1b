package promises

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
)

var commentedSetting = regexp.MustCompile(`(?m)^#(\S)`)

func TestConfigurationsAndKeys(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, current version) {
		dir := t.TempDir()
		keys := write(t, filepath.Join(dir, "key"), release.run(t, "soarctl", "keygen")+"# The next one, in hex.\n"+strings.Repeat("5a", 32)+"\n")
		examples := filepath.Join(release.src, "configs")
		everySetting := commentedSetting.ReplaceAllString(read(t, filepath.Join(examples, "soard.toml")), "$1")
		everySetting = strings.Replace(everySetting, "open = true", "open = false", 1)
		files := append(labtest.Must(filepath.Glob(filepath.Join(examples, "*.toml")))(t), write(t, filepath.Join(dir, "all.toml"), everySetting))
		for _, file := range files {
			for _, v := range []version{release, current} {
				v.run(t, "soard", "--check", "--config", file, "--key-file", keys)
			}
		}
	})
}

// checkTopology holds a file to its meaning: the model must predict the same from it.
func checkTopology(t *testing.T, release, current version, file string) {
	args := []string{"analyze", "--topology", file, "--json"}
	sameValues.check(t, release.run(t, "soarlab", args...), current.run(t, "soarlab", args...))
}

// NetJSON is in TestMesh, where a released daemon writes it.
func TestTopologyCSV(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, current version) {
		planned := filepath.Join(t.TempDir(), "planned.csv")
		release.run(t, "soarlab", "plan", "--distance", "300", "--csv", planned)
		checkTopology(t, release, current, planned)
		checkTopology(t, release, current, "testdata/links.csv")
	})
}

// The sample's figures are made up, and set every field. The release prints it
// as it would have stored it.
func TestBenchmarkResults(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, current version) {
		report := func(v version, results string) string {
			dir := t.TempDir()
			write(t, filepath.Join(dir, "results.json"), results)
			return v.run(t, "soarlab", "bench", "--report", "--json", "--out", dir)
		}
		stored := report(release, read(t, "testdata/results.json"))
		sameValues.check(t, stored, report(current, stored))
	})
}
