// Soarlab analyses, simulates and emulates soarmesh networks.
package main

import "github.com/soarmesh/soarmesh/lab"

func main() { lab.Main() }
