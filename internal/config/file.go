package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/soarmesh/soarmesh/internal/textfile"
)

const maxFile = 64 << 10

func (c *Config) readFile(path string) error {
	content, err := textfile.Read(path, maxFile)
	if errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("configuration file %s does not exist; give its right path, or leave --config out and use flags", path)
	} else if err != nil {
		return fmt.Errorf("configuration file: %w", err)
	}
	return c.parseFile(path, content)
}

// file walks a document's syntax tree, which unlike a decoded value has the
// line of everything.
type file struct {
	config *Config
	path   string
	parser unstable.Parser
	// lines holds where each key was last set, and interfaces where each began.
	lines      map[string]int
	interfaces []int
}

func (c *Config) parseFile(path, content string) error {
	f := &file{config: c, path: path, lines: map[string]int{}}
	// The decoder enforces what the parser does not, such as keys being unique.
	if err := toml.Unmarshal([]byte(content), &struct{}{}); err != nil {
		return f.syntaxError(err, content)
	}
	f.parser.Reset([]byte(content))
	table := ""
	for f.parser.NextExpression() {
		var err error
		if e := f.parser.Expression(); e.Kind == unstable.KeyValue {
			err = f.keyValue(table, e)
		} else {
			var line int
			table, line = f.key("", e)
			err = f.beginTable(table, line, e.Kind == unstable.ArrayTable)
		}
		if err != nil {
			return err
		}
	}
	if err := f.parser.Error(); err != nil {
		return f.syntaxError(err, content)
	}
	return f.finish()
}

func (f *file) errorf(line int, format string, args ...any) error {
	return fmt.Errorf("%s:%d: %w", f.path, line, fmt.Errorf(format, args...))
}

func (f *file) syntaxError(err error, content string) error {
	if _, errKeys := parseKeys("", content); errKeys == nil {
		return fmt.Errorf("%s is a key file; pass it with --key-file", f.path)
	}
	cause := strings.TrimPrefix(err.Error(), "toml: ")
	decodeErr, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %s; the file must be TOML", f.path, cause)
	}
	row, _ := decodeErr.Position()
	lines := strings.Split(content, "\n")
	cure := `write each setting as key = value, with text in quotes, as in name = "roof"`
	switch line := lines[min(max(row, 1), len(lines))-1]; {
	case strings.Contains(cause, "already"):
		cure = "set it once; each interface begins with [[interface]]"
	// The parser names only the first byte of these characters.
	case strings.ContainsAny(line, "“”‘’„"):
		cause, cure = "the line is not TOML", `replace the curly quotes with straight ones (")`
	case strings.ContainsRune(line, '\u00a0'):
		cause, cure = "the line is not TOML", "replace the no-break space with a plain one"
	case strings.HasPrefix(line, "```"):
		cause, cure = "this is Markdown's code fence", "remove the line"
	case strings.Contains(cause, "escape"):
		cure = `write a backslash as \\, and save the file as UTF-8`
	}
	return f.errorf(row, "%s; %s", cause, cure)
}

// key returns an expression's dotted key within table, and its line.
func (f *file) key(table string, e *unstable.Node) (key string, line int) {
	key = table
	for parts := e.Key(); parts.Next(); {
		if key != "" {
			key += "."
		}
		key += string(parts.Node().Data)
		line = f.parser.Shape(parts.Node().Raw).Start.Line
	}
	return key, line
}

func isTable(key string) bool {
	return slices.ContainsFunc(settings, func(s setting) bool { return strings.HasPrefix(s.key, key+".") })
}

func (f *file) beginTable(key string, line int, repeated bool) error {
	switch {
	case !isTable(key):
		return f.errorf(line, "there is no table %s; the tables are [[interface]], [routes], [monitor] and [position]", quote(key))
	case key == interfaceTable:
		f.config.Interfaces, f.interfaces = append(f.config.Interfaces, Interface{}), append(f.interfaces, line)
	case repeated:
		return f.errorf(line, "there is only one %s table; write [%s]", key, key)
	}
	return nil
}

func (f *file) keyValue(table string, e *unstable.Node) error {
	key, line := f.key(table, e)
	if isTable(key) {
		return f.inlineTables(key, line, e.Value(), false)
	}
	i := slices.IndexFunc(settings, func(s setting) bool { return s.key == key })
	if i < 0 {
		return f.errorf(line, "there is no setting %s; %s", quote(key), suggest(key))
	}
	if strings.HasPrefix(key, interfaceTable+".") && len(f.interfaces) == 0 {
		_ = f.beginTable(interfaceTable, line, false)
	}
	f.lines[key] = line
	s := settings[i]
	values, lines, ok := f.values(s.shape, e.Value())
	if !ok {
		return f.errorf(line, "%s: the value has the wrong type; use %s", key, s.shape)
	}
	if err := s.set(f.config, values); err != nil {
		if item, ok := errors.AsType[itemError](err); ok {
			line = lines[item.index]
		}
		return f.errorf(line, "%s: %w", key, err)
	}
	return nil
}

func (f *file) inlineTables(key string, line int, value *unstable.Node, repeated bool) (err error) {
	if value.Kind == unstable.InlineTable {
		err = f.beginTable(key, line, repeated)
	} else if value.Kind != unstable.Array || repeated {
		return f.errorf(line, "%s is a table; %s", key, tableExample(key))
	}
	for children := value.Children(); err == nil && children.Next(); {
		if value.Kind == unstable.Array {
			err = f.inlineTables(key, line, children.Node(), true)
		} else {
			err = f.keyValue(key, children.Node())
		}
	}
	return err
}

// values returns a value of the right shape as a flag would give it, and for a
// list the line of each item.
func (f *file) values(want shape, n *unstable.Node) (values []string, lines []int, ok bool) {
	value := string(n.Data)
	switch n.Kind {
	case unstable.Array:
		for items := n.Children(); items.Next(); {
			item := items.Node()
			if item.Kind != unstable.String {
				return nil, nil, false
			}
			values, lines = append(values, string(item.Data)), append(lines, f.parser.Shape(item.Raw).Start.Line)
		}
		return values, lines, want == list
	case unstable.String:
		ok = want == text || want == either
	case unstable.Bool:
		ok = want == boolean
	case unstable.Integer:
		if i, err := strconv.ParseInt(value, 0, 64); err == nil {
			value = strconv.FormatInt(i, 10)
		}
		ok = want == whole || want == number || want == either
	case unstable.Float:
		value, ok = strings.ReplaceAll(value, "_", ""), want == number || want == either
	}
	return []string{value}, nil, ok
}

func (f *file) finish() error {
	c := f.config
	for i, want := range c.Interfaces {
		if want.Name == "" {
			return f.errorf(f.interfaces[i], `this interface has no name; add name = "wlan0"`)
		}
	}
	if x, y := f.lines["position.x"], f.lines["position.y"]; (x == 0) != (y == 0) {
		return f.errorf(x+y, "a position needs both x and y; add the other")
	}
	if c.Open && c.KeyFile != "" {
		return f.errorf(f.lines["open"], "%w", errKeyAndOpen)
	}
	for _, path := range []*string{&c.KeyFile, &c.Socket} {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(filepath.Dir(f.path), *path)
		}
	}
	return nil
}
