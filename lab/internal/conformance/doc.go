// Package conformance tests what every unicast protocol of the daemon promises.
// A protocol joins the suite by being in node.Protocols.
//
//	go test ./lab/internal/conformance -run 'TestRelayDeath/street/more' -seed 7 -seeds 20
//	go test -tags hwsim ./lab/internal/conformance -run TestHwsim
package conformance
