// Package conformance tests what every unicast protocol of the daemon promises.
// A protocol joins the suite by being in node.Protocols.
//
//	go test ./internal/lab/conformance -run 'TestRestart/more' -seed 7 -seeds 20
//	go test -tags hwsim ./internal/lab/conformance -run TestHwsim
package conformance
