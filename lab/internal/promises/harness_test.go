package promises

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
)

// version is a release or this checkout.
type version struct{ name, src, bin string }

func (v version) program(name string) string { return filepath.Join(v.bin, name) }

// run returns what one of the version's programs prints.
func (v version) run(t *testing.T, program string, args ...string) string {
	t.Helper()
	return output(t, exec.CommandContext(t.Context(), v.program(program), args...))
}

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}

// versions returns what make promises has built.
func versions(t *testing.T) (releases []version, current version) {
	for dir := range strings.FieldsSeq(os.Getenv("RELEASE_DIRS")) {
		releases = append(releases, version{filepath.Base(dir), filepath.Join(dir, "src"), filepath.Join(dir, "bin")})
	}
	if len(releases) == 0 {
		t.Skip("run make promises, which builds the releases")
	}
	root := labtest.Must(filepath.Abs("../../.."))(t)
	return releases, version{"this checkout", root, filepath.Join(root, "bin")}
}

func eachRelease(t *testing.T, test func(t *testing.T, release, current version)) {
	releases, current := versions(t)
	for _, release := range releases {
		t.Run(release.name, func(t *testing.T) { test(t, release, current) })
	}
}

// source returns all of the version's Go, tests aside.
func (v version) source(t *testing.T) string {
	var all strings.Builder
	labtest.Check(t, filepath.WalkDir(v.src, func(path string, _ fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
			all.WriteString(read(t, path))
		}
		return err
	}))
	return all.String()
}

func read(t *testing.T, path string) string {
	t.Helper()
	return string(labtest.Must(os.ReadFile(path))(t))
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	labtest.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}

// names is a set.
type names map[string]bool

// checkKept fails for each name that a release had and this checkout lacks.
func checkKept(t *testing.T, kind string, released, current names) {
	t.Helper()
	if len(released) == 0 {
		t.Errorf("the test found no %s in the release", kind)
	}
	for _, name := range slices.Sorted(maps.Keys(released)) {
		if !current[name] {
			t.Errorf("the %s %s is gone", kind, name)
		}
	}
}
