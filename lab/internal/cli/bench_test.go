package cli

import (
	"strings"
	"testing"
)

func TestBenchRefusesBadInputWithWhatIsAllowed(t *testing.T) {
	for flags, want := range map[string]string{
		"--suite indoors":                        "outdoors or papers",
		"--suite outdoors --topology moon":       "strong, street, village, forest, rover",
		"--topology village:size=3":              "seed",
		"--suite outdoors --driver sdio":         "ideal, pci, usb",
		"--topology diamond --driver usb":        "--suite outdoors",
		"--topology diamond --tcp-only":          "--suite outdoors",
		"--report --merge gone.json":             "cannot merge gone.json",
		"--suite outdoors --runs 0":              "1 to 100",
		"--suite outdoors --seconds 0":           "2 to 300",
		"--suite outdoors --stack olsrd":         "soard, babeld",
		"--suite outdoors --report --driver pci": "holds no results",
	} {
		_, stderr, status := soarlab(t, append([]string{"bench", "--out", t.TempDir()}, strings.Fields(flags)...)...)
		if status != 1 || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, message %q; want %q", flags, status, stderr, want)
		}
	}
}
