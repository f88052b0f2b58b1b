// Package linkstatetest tests link state on the simulated medium.
package linkstatetest
