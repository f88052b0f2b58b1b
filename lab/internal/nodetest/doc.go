// Package nodetest tests the node on the simulated medium.
package nodetest
