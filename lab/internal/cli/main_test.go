package cli

import (
	"strings"
	"testing"
)

// soarlab runs a command line in this process.
func soarlab(t *testing.T, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	var out, diagnostics strings.Builder
	status = execute(t.Context(), args, &out, &diagnostics)
	return out.String(), diagnostics.String(), status
}

func TestUnknownFlagPointsToHelp(t *testing.T) {
	_, stderr, status := soarlab(t, "--bogus")
	if status != 1 || !strings.Contains(stderr, "--bogus; see soarlab --help") {
		t.Errorf("status %d, message %q", status, stderr)
	}
}
