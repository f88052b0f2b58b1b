package bench

import (
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the docs' tables and plot from docs/outdoors.json")

// A page marks the place of each table that comes from the results file.
var markedTable = regexp.MustCompile(`(?s)<!-- outdoors: (\w+) -->\n.*?<!-- end -->`)

func TestDocsShowTheResultsFile(t *testing.T) {
	const root = "../../.."
	results, err := Load(filepath.Join(root, "docs/outdoors.json"))
	if err != nil || len(results.Results) == 0 {
		t.Fatalf("docs/outdoors.json holds no results: %v", err)
	}
	tables := results.siteTables()
	refresh := func(old string) string {
		name := markedTable.FindStringSubmatch(old)[1]
		i := slices.Index([]string{"summary", "tcp", "ping", "jobs"}, name)
		if i < 0 {
			t.Fatalf("no table is named %s", name)
		}
		table := tables[i]
		table.Title, table.Note = "", ""
		var text strings.Builder
		_ = table.WriteMarkdown(&text)
		return "<!-- outdoors: " + name + " -->\n" + text.String() + "\n<!-- end -->"
	}
	for _, page := range []string{"README.md", "docs/benchmark.md"} {
		old, err := os.ReadFile(filepath.Join(root, page))
		if err != nil {
			t.Fatal(err)
		}
		fresh := markedTable.ReplaceAllStringFunc(string(old), refresh)
		if *update {
			err = os.WriteFile(filepath.Join(root, page), []byte(fresh), 0o644)
		} else if fresh != string(old) {
			t.Errorf("%s differs from docs/outdoors.json; run this test with -update", page)
		}
		if err != nil {
			t.Error(err)
		}
	}
	if *update {
		if err := writeFile(filepath.Join(root, "docs/outdoors.png"), results.plotSites); err != nil {
			t.Error(err)
		}
	}
}
