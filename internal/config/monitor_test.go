package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestMonitor(t *testing.T) {
	for settings, want := range map[string]string{
		"":                          "{invalid AddrPort []}",
		"listen = 9477":             "{127.0.0.1:9477 []}",
		`listen = "localhost:9477"`: "{127.0.0.1:9477 []}",
		"listen = '[::]:8080'\nhosts = ['Roof.example.']": "{[::]:8080 [roof.example]}",
		`listen = ":9477"`:        "for loopback only",
		"listen = 0":              "for loopback only",
		"listen = 65536":          "for loopback only",
		`listen = "roof:9477"`:    "for loopback only",
		`hosts = ["*.example"]`:   "no port or wildcard",
		`hosts = ["roof.lan:80"]`: "no port or wildcard",
	} {
		t.Run(settings, func(t *testing.T) {
			c, err := load(t, "[monitor]\n"+settings, "--config soard.toml --open --interface wlan0")
			got := fmt.Sprint(err)
			if err == nil {
				got = fmt.Sprint(c.Monitor)
				off := *c
				if off.Monitor = (Monitor{}); (off.CheckReload(c) == nil) != (settings == "") {
					t.Error("a reload must refuse a change, and only a change")
				}
			}
			if !strings.Contains(got, want) {
				t.Errorf("got %s; want %s", got, want)
			}
		})
	}
}
