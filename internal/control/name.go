package control

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Printable spells out whatever in s could move a terminal's cursor or hide
// text: control and formatting characters, and bytes that are not UTF-8. Every
// name from the mesh passes through it on its way into a Reply. Markup and
// quotes stay, for each output format to escape in its own way.
func Printable(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case size == 1 && (r == utf8.RuneError || !unicode.IsPrint(r)):
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case !unicode.IsPrint(r):
			fmt.Fprintf(&b, `\u%04x`, r)
		default:
			b.WriteRune(r)
		}
		s = s[size:]
	}
	return b.String()
}

// Join writes values for people to read, with a separator between them.
func Join[T any](values []T, separator string) string {
	words := make([]string, len(values))
	for i, v := range values {
		words[i] = fmt.Sprint(v)
	}
	return strings.Join(words, separator)
}
