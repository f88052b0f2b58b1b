package medium

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
)

func TestLoadDriver(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"good.json": "\ufeff" + `{"format": "soarmesh-survey", "version": 1, "driver": {"delay_ms": 0.5, "echo": "none"}}`,
		"cut.json":  "{\n\"format\":", "usb": "A profile's name is never a path.", "packed": "\x1f\x8b",
	} {
		if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want := Driver{Name: "good.json", Delay: 500 * time.Microsecond, Echo: EchoNever, Capacity: silentCapacity}
	if got, err := LoadDriver("good.json"); err != nil || got != want || !got.Surveyed() {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := LoadDriver("usb"); err != nil || got.Echo != EchoOnTransfer || got.Surveyed() {
		t.Errorf("got %+v, %v", got, err)
	}
	for spec, want := range map[string]string{
		"ubs": `"ubs" is neither a driver profile nor a file; use one of ideal, pci`, "cut.json": "cut.json: line 2: it is not JSON",
		"packed": "unpack it with gunzip", ".": "is a directory; give a profile", "/dev/zero": "file too large",
	} {
		if _, err := LoadDriver(spec); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", spec, err, want)
		}
	}
}
