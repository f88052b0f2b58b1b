package promises

import (
	"go/build"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
)

const module = "github.com/soarmesh/soarmesh"

var removedPackage = regexp.MustCompile(`^- package ` + module + `/(\S+): removed`)

func TestExportedNames(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, current version) {
		cmd := exec.CommandContext(t.Context(), os.Getenv("APIDIFF"), "-m", "-incompatible", filepath.Join(release.src, "..", "exported"), module)
		cmd.Dir = current.src
		for change := range strings.Lines(output(t, cmd)) {
			if removed := removedPackage.FindStringSubmatch(change); removed != nil && !importable(t, filepath.Join(release.src, removed[1])) {
				continue
			}
			t.Errorf("code that builds with the release might not build now: %s", change)
		}
	})
}

// importable is false for a program, and for a folder that holds only tests.
func importable(t *testing.T, dir string) bool {
	p := labtest.Must(build.ImportDir(dir, 0))(t)
	return !p.IsCommand() && len(p.GoFiles) > 0
}

func TestCommandsAndFlags(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, current version) {
		checkKept(t, "command or flag", release.commandLines(t), current.commandLines(t))
	})
}

var (
	commandList = regexp.MustCompile(`(?s)\nAvailable Commands:(.*?)\n\n`)
	commandLine = regexp.MustCompile(`\n  (\S+)`)
	// One space parts a flag from its value, and several part it from its meaning.
	flagLine = regexp.MustCompile(`(?m)^(?:  (-\w), |      )(--[\w-]+)( \S)?`)
)

// commandLines returns each command, alone and with each flag that its help lists.
func (v version) commandLines(t *testing.T) names {
	found := names{}
	var visit func(words ...string)
	visit = func(words ...string) {
		command := strings.Join(words, " ")
		found[command] = true
		help := v.run(t, words[0], append(words[1:len(words):len(words)], "--help")...)
		for _, flag := range flagLine.FindAllStringSubmatch(help, -1) {
			value := ""
			if flag[3] != "" {
				value = " VALUE"
			}
			for _, spelling := range flag[1:3] {
				if spelling != "" {
					found[command+" "+spelling+value] = true
				}
			}
		}
		for _, sub := range commandLine.FindAllStringSubmatch(commandList.FindString(help), -1) {
			visit(append(words[:len(words):len(words)], sub[1])...)
		}
	}
	visit("soard")
	visit("soarctl")
	visit("soarlab")
	return found
}

// TestJSONNames covers the fields that no run of these tests happens to print.
func TestJSONNames(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, current version) {
		released, _ := release.jsonFields(t)
		now, _ := current.jsonFields(t)
		checkKept(t, "JSON field", released, now)
	})
}

func TestSoarlabJSON(t *testing.T) {
	const brief = " --warm-up 10s --duration 1s --load 100"
	eachRelease(t, func(t *testing.T, release, current version) {
		for _, command := range []string{
			"sim --topology chain:hops=2 --flow src:dst --flow dst:src/tcp --group n0:n1,n2 --ping" + brief,
			"compare --topology chain:hops=2 --protocol soar,etx-unicast --seeds 2" + brief,
			"plan --distance 300",
		} {
			args := append(strings.Fields(command), "--json")
			t.Run(args[0], func(t *testing.T) {
				sameFields(t, release).check(t, release.run(t, "soarlab", args...), current.run(t, "soarlab", args...))
			})
		}
	})
}
