package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestDecodeGivesTheCleanText(t *testing.T) {
	const want = "é=€\nb\n"
	for name, data := range map[string]string{
		"clean":            want,
		"marked":           "\xef\xbb\xbf" + want,
		"marked twice":     "\xef\xbb\xbf\xef\xbb\xbf" + want,
		"CRLF":             "é=€\r\nb\r\n",
		"CR":               "é=€\rb\r",
		"CRLF twice":       "é=€\r\r\nb\r\r\n",
		"Ctrl-Z":           want + "\x1a",
		"Windows-1252":     "\xe9=\x80\nb\n",
		"mixed":            "\xe9=€\nb\n",
		"UTF-16LE":         "\xff\xfe\xe9\x00=\x00\xac\x20\n\x00b\x00\n\x00",
		"UTF-16BE":         "\xfe\xff\x00\xe9\x00=\x20\xac\x00\n\x00b\x00\n",
		"unmarked UTF-16":  "\xe9\x00=\x00\xac\x20\n\x00b\x00\n\x00",
		"unmarked UTF-16B": "\x00\xe9\x00=\x20\xac\x00\n\x00b\x00\n",
		"UTF-32LE":         "\xff\xfe\x00\x00\xe9\x00\x00\x00=\x00\x00\x00\xac\x20\x00\x00\n\x00\x00\x00b\x00\x00\x00\n\x00\x00\x00",
	} {
		if got, err := Decode([]byte(data)); got != want || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestDecodeRefusesWhatIsNotText(t *testing.T) {
	for _, data := range []string{"PK\x03\x04abc", "\x1f\x8b\x08", "\x7fELF\x02\x01\x00\x00\x00\x00>", "\xff\xfea\x00b"} {
		if _, err := Decode([]byte(data)); !errors.Is(err, ErrNotText) {
			t.Errorf("%q: got %v", data, err)
		}
	}
}

func TestReadKeepsToItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if _, err := Read(path, 4); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte("abcd"), 0o600); err != nil {
		t.Fatal(err)
	}
	if text, err := Read(path, 4); text != "abcd" || err != nil {
		t.Errorf("at the limit: %q, %v", text, err)
	}
	for _, path := range []string{path, "/dev/zero"} {
		if _, err := Read(path, 3); !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), path) {
			t.Errorf("past the limit: %v", err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00\n\x00"))
	f.Add([]byte("caf\xe9\r"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, _ := Decode(data); !utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00") {
			t.Errorf("got %q", text)
		}
	})
}
