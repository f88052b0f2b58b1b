// Soarlab analyses, simulates and emulates soarmesh networks.
package main

import "github.com/soarmesh/soarmesh/lab/soarlab"

func main() { soarlab.Main() }
