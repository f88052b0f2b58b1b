package config

import (
	"fmt"
	"net/netip"
	"strings"
)

const (
	maxHosts    = 16
	maxHostName = 253
)

// Monitor is where the metrics and the status page are served.
type Monitor struct {
	// Listen is not valid if they are off.
	Listen netip.AddrPort
	// Hosts are the DNS names by which they may be asked for.
	Hosts []string
}

// parseListen puts a bare port on loopback. It refuses ":9477", which other
// programs take to mean every address.
func parseListen(s string) (netip.AddrPort, error) {
	full := strings.TrimPrefix(s, "localhost:")
	if !strings.Contains(full, ":") {
		full = "127.0.0.1:" + full
	}
	address, err := netip.ParseAddrPort(full)
	if err != nil || address.Port() == 0 || address.Addr().IsMulticast() {
		return netip.AddrPort{}, fmt.Errorf(`%s is not a place to listen; give a port such as 9477 for loopback only, "10.77.0.1:9477" for one address, or "[::]:9477" for all`, quote(s))
	}
	return address, nil
}

func parseHost(s string) (string, error) {
	name := strings.ToLower(strings.TrimSuffix(s, "."))
	if name == "" || len(name) > maxHostName || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.") != "" {
		return "", fmt.Errorf("%s is not a host name; write it as roof.example.org, with no port or wildcard", quote(s))
	}
	return name, nil
}
