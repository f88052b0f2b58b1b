// Package soarlab is the program that analyses, simulates and emulates soarmesh
// networks. It is apart from package lab, whose users need none of its tools.
package soarlab

import "github.com/soarmesh/soarmesh/lab/internal/cli"

// Main runs the command line and exits.
func Main() { cli.Main() }
