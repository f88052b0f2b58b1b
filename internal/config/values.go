package config

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	maxName      = linkstate.MaxName
	maxInterface = 15
	maxSocket    = 107
	maxHostName  = 253
	maxMetres    = 1e7
)

// quote shows a value in an error, unless it may be a key in the wrong place.
func quote(s string) string {
	if _, ok := decodeKey(strings.TrimSpace(s)); ok {
		return "a value that looks like a key"
	}
	return fmt.Sprintf("%.60q", s)
}

func parseName(s string) (string, error) {
	if s == "" || len(s) > maxName || !utf8.ValidString(s) || strings.ContainsFunc(s, unicode.IsControl) {
		return "", fmt.Errorf("%s is not a name; use 1 to %d bytes of text with no control characters", quote(s), maxName)
	}
	return s, nil
}

func parseInterface(s string) (string, error) {
	if s == "" || len(s) > maxInterface || strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || strings.ContainsRune("/:,", r) }) {
		return "", fmt.Errorf("%s is not an interface's name; give one from `ip link`, such as wlan0", quote(s))
	}
	return s, nil
}

func parsePath(s string) (string, error) {
	_, missing := os.Stat(s)
	if _, ok := decodeKey(s); ok && missing != nil {
		return "", errors.New("this looks like a key; put the key in a file, and give that file's path")
	}
	if s == "" {
		return "", errors.New("the path is empty; give one, or leave the setting out")
	}
	return s, nil
}

func parseSocket(s string) (string, error) {
	if len(s) > maxSocket || strings.HasPrefix(s, "@") {
		return "", fmt.Errorf("%s cannot be the socket; give a file's path of at most %d bytes", quote(s), maxSocket)
	}
	return parsePath(s)
}

func parseBool(s string) (bool, error) { return s == "true", nil }

func between(least, most int) func(string) (int, error) {
	return func(s string) (int, error) {
		n, err := strconv.Atoi(s)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%s is not allowed; use a whole number from %d to %d", quote(s), least, most)
		}
		return n, nil
	}
}

func parseTable(s string) (int, error) {
	if s == "255" {
		return 0, errors.New("table 255 is the kernel's own; use 254 for the main table, or another number")
	}
	return between(1, math.MaxInt32)(s)
}

func oneOf(names []string) func(string) (string, error) {
	return func(s string) (string, error) {
		if name := strings.ToLower(s); slices.Contains(names, name) {
			return name, nil
		}
		return "", fmt.Errorf("%s is unknown; use one of %s", quote(s), strings.Join(names, ", "))
	}
}

func parseLevel(s string) (level slog.Level, err error) {
	name, err := oneOf([]string{"info", "warn", "error"})(s)
	if err != nil {
		return 0, err
	}
	return level, level.UnmarshalText([]byte(name))
}

func parseChannel(s string) (mesh.Channel, error) {
	n, err := strconv.Atoi(s)
	if err != nil || n < 1 || n > 14 && n < 32 || n > 177 {
		return 0, fmt.Errorf("%s is not a channel; use its number: 1 to 14 at 2.4 GHz, or 32 to 177 at 5 GHz", quote(s))
	}
	return mesh.Channel(n), nil
}

func parseRate(s string) (mesh.Rate, error) {
	if strings.EqualFold(s, "auto") {
		return 0, nil
	}
	rate, err := mesh.ParseRate(s)
	if err != nil {
		return 0, fmt.Errorf("%s is not an 802.11 rate; use auto, 1, 2, 5.5, 11, 6, 9, 12, 18, 24, 36, 48, 54, or mcs0 to mcs31", quote(s))
	}
	return rate, nil
}

func parseFrameLimit(s string) (int, error) {
	if strings.EqualFold(s, "auto") {
		return 0, nil
	}
	limit, err := between(node.MinMTU+wire.Headroom, wire.MaxFrame)(s)
	if err != nil {
		return 0, fmt.Errorf("%w, or auto", err)
	}
	return limit, nil
}

func parseMetres(s string) (float64, error) {
	m, err := strconv.ParseFloat(s, 64)
	if err != nil || !(math.Abs(m) <= maxMetres) {
		return 0, fmt.Errorf("%s is not allowed; use metres from the mesh's origin, within ±%.0f", quote(s), maxMetres)
	}
	return m, nil
}

func parseAddress(s string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(s)
	a := p.Addr()
	switch {
	case err != nil:
		return p, fmt.Errorf("%s is not an address with a prefix length; write it as 10.77.0.1/24 or fd77::1/64", quote(s))
	case !a.IsGlobalUnicast() || a.Is4In6():
		return p, fmt.Errorf("%v cannot be a node's address; use a unicast one that is neither loopback nor link-local", a)
	case p.Bits() == 0:
		return p, fmt.Errorf("%v would put every address on the mesh; give the length of the mesh's subnet", p)
	case a.Is4() && p.Bits() < 31 && (a == p.Masked().Addr() || !p.Contains(a.Next())):
		return p, fmt.Errorf("%v is the subnet's own address or its broadcast address; use a host's, such as %v/%d", p, p.Masked().Addr().Next(), p.Bits())
	}
	return p, nil
}

func parseMasked(s string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(s)
	if err != nil || p.Addr().Is4In6() {
		return p, fmt.Errorf("%s is not a prefix; write it as 192.168.5.0/24, fd05::/64, or 0.0.0.0/0 and ::/0 for everything", quote(s))
	}
	if p != p.Masked() {
		return p, fmt.Errorf("%v has bits set past its length; write %v", p, p.Masked())
	}
	return p, nil
}

func parsePrefix(s string) (netip.Prefix, error) {
	p, err := parseMasked(s)
	if a := p.Addr(); err == nil && !a.IsGlobalUnicast() && !a.IsUnspecified() {
		return p, fmt.Errorf("%v cannot be routed to; announce a unicast prefix that is neither loopback nor link-local", p)
	}
	return p, err
}

func parsePattern(s string) (Pattern, error) {
	if strings.EqualFold(s, "default") {
		return Pattern{}, nil
	}
	p, err := parseMasked(s)
	return Pattern(p), err
}

func parseGroup(s string) (netip.Addr, error) {
	a, err := netip.ParseAddr(s)
	if err != nil || !a.IsMulticast() || a.Zone() != "" || a.Is4In6() {
		return a, fmt.Errorf("%s is not a multicast group; write it as 239.1.2.3 or ff05::123", quote(s))
	}
	return a, nil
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

func parseMode(s string) (node.Mode, error) {
	name, err := oneOf(node.Modes())(s)
	return node.Mode(name), err
}
