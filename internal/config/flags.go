package config

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/pflag"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/internal/node"
)

// CommandLine is soard's parsed arguments.
type CommandLine struct {
	File                 string
	Check, Help, Version bool

	extra []forwarder.Factory
	flags *pflag.FlagSet
	given map[string][]argument
}

// argument is one use of a flag, and how many --interface flags came before it.
type argument struct {
	value      string
	interfaces int
}

// ParseFlags reads the arguments after the program's name. Load checks their values.
// With extra, --protocol takes those protocols too.
func ParseFlags(args []string, extra ...forwarder.Factory) (*CommandLine, error) {
	f := pflag.NewFlagSet("soard", pflag.ContinueOnError)
	f.SetOutput(io.Discard)
	f.SortFlags = false
	cl := &CommandLine{extra: extra, flags: f, given: map[string][]argument{}}
	f.StringVar(&cl.File, "config", "", "read settings from the TOML `FILE`; flags override it")
	f.BoolVar(&cl.Check, "check", false, "check the flags, the file and the keys, then exit")
	f.String("interface", "", "use the Wi-Fi or Ethernet interface `IF`; repeat for several")
	f.String("channel", "", "tune to channel `N`; once for all radios, or once after each --interface")
	f.String("rate", "", "send at `RATE`: Mb/s, mcsN, or auto (the default); repeats as --channel does")
	f.String("mode", "", "use the radio in `MODE`: monitor (the default), adhoc, 802.11s or as-is; repeats as --channel does")
	f.String("address", "", "put `CIDR` on soar0 and announce it; repeat for several (default: an IPv6 ULA)")
	f.String("key-file", "", "seal frames with the first key in `FILE`, and accept all its keys")
	f.Bool("open", false, "use no key: anyone in range can read and join the mesh")
	f.String("mtu", "", fmt.Sprintf("set soar0's MTU to `N`, from %d to %d (default %d)", node.MinMTU, node.MaxMTU, node.DefaultMTU))
	f.String("protocol", "", "send unicast by protocol `NAME`: "+strings.Join(node.Protocols(extra...), ", "))
	f.String("multicast", "", "send multicast by protocol `NAME`: "+strings.Join(node.Multicasts(), ", "))
	f.String("selector", "", "choose candidates by selector `NAME`: "+strings.Join(candidates.Names(), ", "))
	f.String("socket", "", "listen for soarctl at `PATH` (default: one for each network namespace in /run/soard)")
	f.String("name", "", "call this node `NAME` (default: the host name)")
	f.String("mesh", "", "join the mesh called `NAME` (default "+defaultMesh+")")
	f.BoolVar(&cl.Version, "version", false, "print the version")
	f.BoolVarP(&cl.Help, "help", "h", false, "print this help")

	err := f.ParseAll(args, func(flag *pflag.Flag, value string) error {
		if strings.HasPrefix(value, "--") {
			return fmt.Errorf("--%s needs a value before %s", flag.Name, quote(value))
		}
		err := f.Set(flag.Name, value)
		cl.given[flag.Name] = append(cl.given[flag.Name], argument{flag.Value.String(), len(cl.given["interface"])})
		return err
	})
	if err == nil && f.NArg() > 0 {
		err = fmt.Errorf("%s is not a flag, and soard takes nothing else", quote(f.Arg(0)))
	}
	if err == nil && f.Changed("config") && cl.File == "" {
		err = errors.New("--config needs a path")
	}
	if err != nil {
		return nil, fmt.Errorf("%w; see soard --help", err)
	}
	return cl, nil
}

// Usage returns the help text.
func (cl *CommandLine) Usage() string {
	return "Usage: soard [flags]\n\nsoard carries IP packets from the TUN device soar0 across an 802.11 mesh.\n\n" +
		"  soard --interface wlan0 --channel 6 --address 10.77.0.1/24 --key-file key\n\nFlags:\n" + cl.flags.FlagUsages()
}

func (cl *CommandLine) apply(c *Config) error {
	for _, s := range settings {
		var values []string
		for _, a := range cl.given[s.flag] {
			values = append(values, a.value)
		}
		if len(values) > 1 && s.shape != list {
			values = values[len(values)-1:]
		}
		if len(values) > 0 {
			if err := s.set(c, values); err != nil {
				return fmt.Errorf("--%s: %w", s.flag, err)
			}
		}
	}
	// Either flag overrides the file's other choice.
	switch open, keyed := c.Open && cl.flags.Changed("open"), cl.flags.Changed("key-file"); {
	case open && keyed:
		return fmt.Errorf("--key-file and --open: %w", errKeyAndOpen)
	case open:
		c.KeyFile = ""
	case keyed:
		c.Open = false
	}
	return cl.applyInterfaces(c)
}

func (cl *CommandLine) applyInterfaces(c *Config) error {
	if given := cl.given["interface"]; len(given) > 0 {
		wants := make([]Interface, len(given))
		for i, a := range given {
			name, err := parseInterface(a.value)
			if err != nil {
				return fmt.Errorf("--interface: %w", err)
			}
			// It keeps the settings of the file's interface of that name, or its only one.
			for _, w := range c.Interfaces {
				if w.Name == name || len(c.Interfaces) == 1 {
					wants[i] = w
				}
			}
			wants[i].Name = name
		}
		c.Interfaces = wants
	}
	err := cl.spread(c, "channel", func(w *Interface, s string) (err error) { w.Channel, err = parseChannel(s); return err })
	if err != nil {
		return err
	}
	err = cl.spread(c, "mode", func(w *Interface, s string) (err error) { w.Mode, err = parseMode(s); return err })
	if err != nil {
		return err
	}
	return cl.spread(c, "rate", func(w *Interface, s string) (err error) { w.Rate, err = parseRate(s); return err })
}

// spread gives one use of a flag to every interface. Of several uses, each goes
// to the --interface before it, or if they do not alternate, to each in turn.
func (cl *CommandLine) spread(c *Config, flag string, set func(*Interface, string) error) error {
	given := cl.given[flag]
	alternate := true
	for i, a := range given {
		alternate = alternate && a.interfaces > 0 && (i == 0 || a.interfaces > given[i-1].interfaces)
	}
	for i, a := range given {
		wants := c.Interfaces
		switch {
		case len(given) == 1 || len(wants) == 0:
		case len(given) > len(wants):
			return fmt.Errorf("--%s is given %d times, which is more than there are interfaces; give it once for all radios, or once after each --interface", flag, len(given))
		case alternate:
			wants = wants[a.interfaces-1 : a.interfaces]
		default:
			wants = wants[i : i+1]
		}
		for j := range wants {
			if err := set(&wants[j], strings.TrimSpace(a.value)); err != nil {
				return fmt.Errorf("--%s: %w", flag, err)
			}
		}
	}
	return nil
}
