// Package version tells which build this is.
package version

import "runtime/debug"

// release is set by the linker for a packaged build.
var release string

// String returns the release, or else what the Go tool recorded.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
