// Package wiresharktest tests the Wireshark dissector on frames from the simulator.
package wiresharktest
