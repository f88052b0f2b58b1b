package main

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/fstest"
)

func TestTheManualHasNoDeadLinks(t *testing.T) {
	if m, err := readManual(os.DirFS("../..")); err != nil || m["install.md"] == "" {
		t.Error(err)
	}
}

func sourceWith(page string) fstest.MapFS {
	return fstest.MapFS{
		"docs/a.md": {Data: []byte(page)}, "docs/b.md": {Data: []byte("## The `soar0` device, again")},
		"configs/c.toml": {}, "mk/d.mk": {},
	}
}

func TestLinksFollowTheirFiles(t *testing.T) {
	const kept = "# Top\n[a](#top) ![b](b.md#the-soar0-device-again) [w](https://netjson.org) "
	m, err := readManual(sourceWith(kept + "[c](../configs/c.toml) [all](../configs) [`d`](../mk/d.mk)"))
	if want := kept + "[c](examples/c.toml) [all](examples) `d`"; err != nil || m["a.md"] != want {
		t.Errorf("got %q, %v", m["a.md"], err)
	}
	for target, want := range map[string]string{"x.md": "no such file", "../mk/x.mk": "no such file", "../../x": "no such file", "b.md#top": "no such heading", "#x": "no such heading"} {
		if _, err := readManual(sourceWith("[x](" + target + ")")); !strings.Contains(fmt.Sprint(err), "docs/a.md: the link to "+target+" is dead: there is "+want) {
			t.Errorf("%s: got %v", target, err)
		}
	}
}

func FuzzLinks(f *testing.F) {
	f.Add("# T\n[a](#t) [c](../configs/c.toml) [d](../mk/d.mk)")
	f.Fuzz(func(t *testing.T, page string) {
		if m, err := readManual(sourceWith(page)); err == nil && !strings.Contains(page, "..") && m["a.md"] != page {
			t.Errorf("%q became %q", page, m["a.md"])
		}
	})
}
