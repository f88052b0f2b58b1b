// Package linkstate gives a node its view of the mesh. It measures the links that
// fresh frames arrive on, floods what it measures, and builds the Graph from what
// everyone has flooded.
//
// A State has no clock, goroutine or I/O, and is not safe for concurrent use.
// docs/link-state.md describes the protocol and its messages.
package linkstate
