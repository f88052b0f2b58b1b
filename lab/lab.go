// Package lab analyses, simulates and emulates soarmesh networks.
package lab

import "github.com/soarmesh/soarmesh/lab/internal/cli"

// Main is the soarlab program. It runs the command line and exits.
func Main() { cli.Main() }
