// Package textfile reads text as people save it, and returns it as UTF-8 with
// plain newlines. Line numbers stay as an editor shows them.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Why a file was refused. No error quotes the file, which may hold a key.
var (
	ErrTooLarge = errors.New("file too large")
	ErrNotText  = errors.New("not a text file")
)

// Read returns the text of a file, which may be a pipe, of at most limit bytes.
// Its errors name the path.
func Read(path string, limit int64) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	tooLarge := fmt.Errorf("%s: %w: the limit is %s; check that it is the right file", path, ErrTooLarge, size(limit))
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > limit {
		return "", tooLarge
	}
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return "", err
	}
	if int64(len(data)) > limit {
		return "", tooLarge
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

func size(n int64) string {
	switch {
	case n >= 1<<20 && n%(1<<20) == 0:
		return fmt.Sprintf("%d MiB", n>>20)
	case n >= 1<<10 && n%(1<<10) == 0:
		return fmt.Sprintf("%d KiB", n>>10)
	}
	return fmt.Sprintf("%d bytes", n)
}

// Decode accepts UTF-8 and UTF-16, with or without a byte-order mark, and UTF-32
// with one. Bytes that are not UTF-8 are taken as Windows-1252.
func Decode(data []byte) (string, error) {
	text, err := toUTF8(data)
	if err != nil {
		return "", err
	}
	// DOS tools end a file with Ctrl-Z, and some editors pad it with zeros.
	text = strings.TrimRight(strings.TrimLeft(text, "\ufeff"), "\x1a\x00")
	if strings.ContainsRune(text, 0) {
		return "", fmt.Errorf("%w: it holds zero bytes; save it as plain UTF-8 text", ErrNotText)
	}
	if strings.Contains(text, "\r") {
		text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	}
	return text, nil
}

func toUTF8(data []byte) (string, error) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("PK\x03\x04"), starts("\xd0\xcf\x11\xe0"):
		return "", fmt.Errorf("%w: it is an office document or an archive; export it as plain text or CSV", ErrNotText)
	case starts("\x1f\x8b"):
		return "", fmt.Errorf("%w: it is compressed; unpack it with gunzip", ErrNotText)
	case starts("\xff\xfe\x00\x00"):
		return fromUTF32(data, binary.LittleEndian)
	case starts("\x00\x00\xfe\xff"):
		return fromUTF32(data, binary.BigEndian)
	case starts("\xff\xfe"), mostlyZero(data, 1):
		return fromUTF16(data, binary.LittleEndian)
	case starts("\xfe\xff"), mostlyZero(data, 0):
		return fromUTF16(data, binary.BigEndian)
	case utf8.Valid(data):
		return string(data), nil
	}
	// Rune by rune, since a file edited on two systems can hold both encodings.
	var text strings.Builder
	for len(data) > 0 {
		r, n := utf8.DecodeRune(data)
		if r == utf8.RuneError && n == 1 {
			r = charmap.Windows1252.DecodeByte(data[0])
		}
		text.WriteRune(r)
		data = data[n:]
	}
	return text.String(), nil
}

// mostlyZero reports whether the file starts as unmarked UTF-16 of Latin text
// does, with the zero at this offset of each pair of bytes.
func mostlyZero(data []byte, offset int) bool {
	pairs, zeros := min(len(data)/2, 256), 0
	for i := range pairs {
		if data[2*i+offset] == 0 && data[2*i+1-offset] != 0 {
			zeros++
		}
	}
	return 2*zeros > pairs
}

var errCutShort = fmt.Errorf("%w: it ends in the middle of a character; save it again as UTF-8", ErrNotText)

func fromUTF16(data []byte, order binary.ByteOrder) (string, error) {
	if len(data)%2 != 0 {
		return "", errCutShort
	}
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units)), nil
}

func fromUTF32(data []byte, order binary.ByteOrder) (string, error) {
	if len(data)%4 != 0 {
		return "", errCutShort
	}
	runes := make([]rune, len(data)/4)
	for i := range runes {
		runes[i] = rune(order.Uint32(data[4*i:]))
	}
	return string(runes), nil
}
