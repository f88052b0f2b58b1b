package config

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	keyA = "AQIDBAUGBwgJCgsMDQ4PEBESExQVFhcYGRobHB0eHyA="
	full = `name = "café"
mesh = "hill"
key_file = "key"
mtu = 1_500
protocol = "SRCR"
addresses = ["10.77.0.1/24", "fd77::1/64"]
prefixes = ["0.0.0.0/0"]
groups = ["239.1.2.3"]
position = { x = 1.5, y = -2 }

[[interface]]
name = "wlan0"
channel = 6
rate = 5.5

[[interface]]
name = "wlan1"
rate = "mcs7"

[routes]
table = 100
deny = ["default"]
`
)

// load runs in a folder that holds a key file, and soard.toml if content is given.
func load(t *testing.T, content, args string) (*Config, error) {
	t.Chdir(t.TempDir())
	_ = os.WriteFile("key", []byte(keyA), 0o600)
	if content != "" {
		_ = os.WriteFile("soard.toml", []byte(content), 0o600)
		args = "--config soard.toml " + args
	}
	cl, err := ParseFlags(strings.Fields(args))
	if err != nil {
		return nil, err
	}
	return cl.Load()
}

func TestAFileAsPeopleSaveIt(t *testing.T) {
	key, _ := decodeKey(keyA)
	p := netip.MustParsePrefix
	want := &Config{
		Name: "café", Mesh: "hill", KeyFile: "key", Keys: []wire.Key{key}, MTU: 1500, Protocol: "srcr",
		Addresses: []netip.Prefix{p("10.77.0.1/24"), p("fd77::1/64")}, Prefixes: []netip.Prefix{p("0.0.0.0/0")},
		Groups: []netip.Addr{netip.MustParseAddr("239.1.2.3")}, Position: &mesh.Position{X: 1.5, Y: -2},
		Interfaces: []Interface{{Name: "wlan0", Channel: 6, Rate: mesh.Rate5_5}, {Name: "wlan1", Rate: mesh.MCS(7)}},
		Routes:     Placement{Table: 100, Metric: 2048}, Filter: Filter{Deny: []Pattern{{}}},
	}
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(full)
	for name, content := range map[string]string{
		"clean": full, "BOM": "\ufeff" + full, "CRLF": strings.ReplaceAll(full, "\n", "\r\n"),
		"UTF-16": utf16, "Windows-1252": strings.ReplaceAll(full, "é", "\xe9"), "tabs": strings.ReplaceAll(full, " = ", "\t=\t"),
	} {
		if got, err := load(t, content, ""); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

// tunings gives each interface's name, channel and rate.
func tunings(c *Config) (all []string) {
	for _, w := range c.Interfaces {
		all = append(all, fmt.Sprintf("{%s %d %v}", w.Name, w.Channel, w.Rate))
	}
	return all
}

func TestFlagsOverrideTheFile(t *testing.T) {
	c, err := load(t, full, "--open --mtu 1280 --address 10.9.0.1/16 --interface wlan0 --rate auto")
	if err != nil || c.Keys != nil || c.MTU != 1280 || c.Mesh != "hill" || fmt.Sprint(c.Addresses, tunings(c)) != "[10.9.0.1/16] [{wlan0 6 unknown}]" {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestChannelsAndRatesFindTheirInterfaces(t *testing.T) {
	for args, want := range map[string]string{
		"--interface a --channel 6 --interface b --rate 12":                 "[{a 6 12} {b 6 12}]",
		"--interface a --interface b --interface c --channel 1 --channel 6": "[{a 1 unknown} {b 6 unknown} {c 0 unknown}]",
		"--interface a --channel 1 --interface b --interface c --channel 6": "[{a 1 unknown} {b 0 unknown} {c 6 unknown}]",
		"--rate 6 --interface a --rate mcs1 --interface b":                  "[{a 0 6} {b 0 mcs1}]",
	} {
		if c, err := load(t, "", "--open "+args); err != nil || fmt.Sprint(tunings(c)) != want {
			t.Errorf("%s: got %+v, %v", args, c, err)
		}
	}
}

func TestErrorsGivePlaceCauseAndCure(t *testing.T) {
	const good = "--open --interface a "
	for _, c := range []struct{ content, args, want string }{
		{"", "--open", "no interface is named; pass --interface"},
		{"", "--interface a", "no key is given; make one with `soarctl keygen"},
		{"", good + "--key-file key", "--key-file and --open: a key file and an open mesh exclude"},
		{"", "--interface a --key-file gone", "key file gone does not exist; copy it"},
		{"", "--interface a --key-file " + keyA, "--key-file: this looks like a key; put the key in a file"},
		{"", good + keyA, "a value that looks like a key is not a flag"},
		{"", good + "--chanel 1", "unknown flag: --chanel; see soard --help"},
		{"", "--interface --open", `--interface needs a value before "--open"`},
		{"", good + "--interface a", "interface a is named twice"},
		{"", good + "--mtu 9000", `--mtu: "9000" is not allowed; use a whole number from 1280 to 2000`},
		{"", good + "--channel 2412", `--channel: "2412" is not a channel; use its number`},
		{"", good + "--mode ibss", "monitor, adhoc, 802.11s, as-is"},
		{"[[interface]]\nname = \"a\"\nmode = \"ap\"", "--open", "soard.toml:3"},
		{"", good + "--channel 1 --channel 6", "--channel is given 2 times"},
		{"", good + "--rate 7", `--rate: "7" is not an 802.11 rate; use auto, 1,`},
		{"", good + "--protocol olsr", `--protocol: "olsr" is unknown; use one of soar`},
		{"", good + "--address 10.0.0.1", "write it as 10.77.0.1/24"},
		{"", good + "--address 10.0.0.0/24", "such as 10.0.0.1/24"},
		{"", good + "--address 224.0.0.1/24", "cannot be a node's address"},
		{"", good + "--config gone", "configuration file gone does not exist"},
		{"", good + "--config key", "key is a key file; pass it with --key-file"},
		{"\nadresses = []", good, `soard.toml:2: there is no setting "adresses"; did you mean addresses?`},
		{"channel = 1", good, "put channel under [[interface]]"},
		{"[[interface]]\nname = 'a'\nmtu = 1400", good, `soard.toml:3: there is no setting "interface.mtu"; put mtu above the first [table]`},
		{"[[interface]]\nframe_limit = 9000", good, `soard.toml:2: interface.frame_limit: "9000" is not allowed; use a whole number from 1440 to 2304, or auto`},
		{"[[interface]]\nname = 'a'\nframe_limit = 1500", good, "interface a: frame_limit 1500 is too short for an mtu of 1400; raise it to 1560"},
		{"[[interface]]\nwidth = 80", good, `soard.toml:2: interface.width: "80" is not a width; use 20 or 40`},
		{"[[interface]]\nname = 'a'\nwidth = '40-'", good + "--mode adhoc", "interface a: width 40- is for monitor mode, not adhoc"},
		{"", good + "--rate mcs3/40", "interface a: rate mcs3/40 needs a 40 MHz channel; put width = 40"},
		{"key = '" + keyA + "'", good, "keys go in a file of their own"},
		{"interface = 'wlan0'", good, "soard.toml:1: interface is a table; write a line [[interface]]"},
		{"[radio]", good, `soard.toml:1: there is no table "radio"`},
		{"\n[[interface]]\nchannel = 1", "--open", "soard.toml:2: this interface has no name"},
		{"mtu = '1400'", good, "soard.toml:1: mtu: the value has the wrong type; use a whole number"},
		{"mtu = 1400\nmtu = 1500", good, "soard.toml:2: "},
		{"\nname = roof", good, "soard.toml:2: "},
		{"```toml", good, "soard.toml:1: this is Markdown's code fence; remove the line"},
		{`name = "a\q"`, good, "save the file as UTF-8"},
		{"name = “roof”", good, "replace the curly quotes"},
		{`name = "a\u001b[2J"`, good, `name: "a\x1b[2J" is not a name`},
		{"prefixes = [\n'10.0.0.0/8',\n'10.1.2.3/16']", good, "soard.toml:3: prefixes: 10.1.2.3/16 has bits set past its length; write 10.1.0.0/16"},
		{"groups = ['10.0.0.1']", good, "is not a multicast group"},
		{"position.x = 1", good, "soard.toml:1: a position needs both x and y"},
		{"position = {x = nan, y = 0}", good, "position.x: "},
		{"open = true\nkey_file = 'key'", "--interface a", "soard.toml:1: a key file and an open mesh"},
		{"prefixes = [" + strings.Repeat("'10.0.0.0/8',", 33) + "]", good, "there are 33; give 32 at most"},
		{strings.Repeat("#\n", maxFile), good, "too large"},
	} {
		_, err := load(t, c.content, c.args)
		if message := fmt.Sprint(err); !strings.Contains(message, c.want) || strings.Contains(message, keyA[:20]) || strings.Contains(message, "\n") {
			t.Errorf("%.40q %s:\n got %v\nwant %s", c.content, c.args, err, c.want)
		}
	}
}

func TestKeyFiles(t *testing.T) {
	a, _ := decodeKey(keyA)
	newKey := NewKey()
	b, _ := decodeKey(newKey)
	got, err := parseKeys("key", "# new first\n  "+newKey+"  # June\n\n\ufeff"+hex.EncodeToString(a[:])+"\n\""+keyA+"\"")
	if err != nil || !reflect.DeepEqual(got, []wire.Key{b, a}) || a[31] != 32 {
		t.Errorf("got %d keys, %v", len(got), err)
	}
	for content, want := range map[string]string{
		"# nothing":             "key holds no key",
		"\n" + keyA[:40]:        "key:2: these 40 characters are not a key",
		strings.Repeat("0", 64): "key:1: this key is all zeros",
		strings.Join([]string{keyA, NewKey(), NewKey(), NewKey(), NewKey()}, "\n"): "key:5: at most 4 keys",
	} {
		if _, err := parseKeys("key", content); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(err.Error(), keyA[:8]) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestFilter(t *testing.T) {
	for routes, want := range map[string]string{
		"":                   "0.0.0.0/0 ::/0 10.1.0.0/16 10.1.2.3/32 fd00::/8",
		"accept = []":        "",
		"deny = ['default']": "10.1.0.0/16 10.1.2.3/32 fd00::/8",
		"accept = ['10.0.0.0/8', 'default']\ndeny = ['10.1.2.0/24']": "0.0.0.0/0 ::/0 10.1.0.0/16",
	} {
		c, err := load(t, "[routes]\n"+routes, "--open --interface a")
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, p := range strings.Fields("0.0.0.0/0 ::/0 10.1.0.0/16 10.1.2.3/32 fd00::/8") {
			if c.Filter.Accepts(netip.MustParsePrefix(p)) {
				got = append(got, p)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %v", routes, got)
		}
	}
}

func TestTheExamplesLoadWithTheirCommentedSettingsToo(t *testing.T) {
	paths, _ := filepath.Glob("../../configs/*.toml")
	var examples []string
	for _, path := range paths {
		content, _ := os.ReadFile(path)
		examples = append(examples, string(content))
	}
	if len(examples) == 0 {
		t.Fatal("no examples")
	}
	for i, example := range examples {
		uncommented := regexp.MustCompile(`(?m)^#([^ \no])`).ReplaceAllString(example, "$1")
		for _, content := range []string{example, uncommented} {
			if _, err := load(t, content, "--key-file key"); err != nil {
				t.Errorf("%s: %v", paths[i], err)
			}
		}
	}
}

func FuzzSettings(f *testing.F) {
	f.Add(full)
	f.Add(keyA + "\n# comment")
	f.Add("interface = [{name = 'a', rate = 6}, {name = 'b'}]\nroutes.accept = []")
	f.Add("--interface a --channel 6 --rate=mcs3 --interface b --channel 11 --rate 5.5 --address 10.0.0.1/24 --mtu 1500 --open")
	f.Fuzz(func(t *testing.T, content string) {
		if cl, err := ParseFlags(strings.Fields(content)); err == nil {
			if err := cl.apply(new(Config)); err != nil && !strings.HasPrefix(err.Error(), "--") {
				t.Fatalf("no flag in %q", err)
			}
		}
		_, errKeys := parseKeys("path", content)
		for _, err := range []error{errKeys, new(Config).parseFile("path", content)} {
			if err != nil && !strings.HasPrefix(err.Error(), "path") {
				t.Fatalf("no place in %q", err)
			}
		}
	})
}
