// Package cost holds the benchmark of the whole daemon's CPU for each packet.
package cost
