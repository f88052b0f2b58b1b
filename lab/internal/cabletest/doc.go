// Package cabletest tests, in the simulator, cables that are not ideal.
package cabletest
