package links

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Rivals returns the running programs that reconfigure Wi-Fi interfaces, as far
// as the proc file system at root shows them.
func Rivals(root string) []string {
	known := []string{"NetworkManager", "wpa_supplicant", "iwd", "connmand", "hostapd"}
	own, _ := os.Readlink(filepath.Join(root, "self/ns/net"))
	paths, _ := filepath.Glob(filepath.Join(root, "[0-9]*/comm"))
	var found []string
	for _, path := range paths {
		name := ReadWord(path)
		if !slices.Contains(known, name) || slices.Contains(found, name) {
			continue
		}
		// One in another network namespace cannot reach these interfaces.
		if other, err := os.Readlink(filepath.Join(filepath.Dir(path), "ns/net")); err != nil || other == own {
			found = append(found, name)
		}
	}
	slices.Sort(found)
	return found
}

// RivalCure says how to keep other programs off an interface.
func RivalCure(name string) string {
	return "run `nmcli device set " + name + " managed no`, or take " + name + " out of wpa_supplicant, iwd, connman and hostapd"
}

// ReadWord returns the content of a file of /proc or /sys, or nothing.
func ReadWord(path string) string {
	text, _ := os.ReadFile(path)
	return strings.TrimSpace(string(text))
}
