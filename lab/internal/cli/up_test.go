package cli

import (
	"strings"
	"testing"
)

func TestLiveCommandsRefuseBadInputBeforeTheyStart(t *testing.T) {
	for line, want := range map[string]string{
		"up --node r9":                   `"r9"`,
		"up --soard mtu":                 "holds no flag",
		"up --soard r9:--open":           `"r9"`,
		"up --topology grid:size=16":     "at most 250",
		"hwsim --rate 7":                 "not an 802.11 rate",
		"hwsim --script /no/such/script": "--script",
		"exec":                           "no node given",
		"exec --lab none-such src true":  "soarlab up",
		"link src r1 1.4":                "1.4",
		"bench --runs 0":                 "--runs",
		"bench --stack olsr":             "batman-iv",
		"bench --topology ring":          "the suite papers has diamond",
	} {
		if _, stderr, status := soarlab(t, strings.Fields(line)...); status != 1 || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d and %q, want a refusal with %s", line, status, stderr, want)
		}
	}
}
