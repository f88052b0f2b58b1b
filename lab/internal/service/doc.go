// Package service holds the test of the Debian package and its unit, in a guest
// that boots Debian's systemd. make service runs it.
package service
