package config

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/netip"
	"strings"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// shape is the TOML type of a setting, worded for an error.
type shape string

const (
	text    shape = "text in quotes"
	whole   shape = "a whole number"
	number  shape = "a number"
	boolean shape = "true or false"
	list    shape = `a list of text, as in ["a", "b"]`
	either  shape = "a number, or text in quotes"
)

// setting is one thing that the file, and perhaps a flag, can set. Both go
// through set, which gets one value unless the shape is list.
type setting struct {
	key, flag string
	shape     shape
	set       func(c *Config, values []string) error
}

const (
	interfaceTable = "interface"
	maxPatterns    = 256
	maxHosts       = 16
)

var settings = []setting{
	{"name", "name", text, one(parseName, func(c *Config) *string { return &c.Name })},
	{"mesh", "mesh", text, one(parseName, func(c *Config) *string { return &c.Mesh })},
	{"key_file", "key-file", text, one(parsePath, func(c *Config) *string { return &c.KeyFile })},
	{"open", "open", boolean, one(parseBool, func(c *Config) *bool { return &c.Open })},
	{"mtu", "mtu", whole, one(between(node.MinMTU, node.MaxMTU), func(c *Config) *int { return &c.MTU })},
	{"protocol", "protocol", text, func(c *Config, v []string) (err error) {
		c.Protocol, err = oneOf(node.Protocols(c.extra...))(strings.TrimSpace(v[0]))
		return err
	}},
	{"multicast", "multicast", text, one(oneOf(node.Multicasts()), func(c *Config) *string { return &c.Multicast })},
	{"selector", "selector", text, one(oneOf(candidates.Names()), func(c *Config) *string { return &c.Selector })},
	{"socket", "socket", text, one(parseSocket, func(c *Config) *string { return &c.Socket })},
	{"log_level", "", text, one(parseLevel, func(c *Config) *slog.Level { return &c.LogLevel })},

	{"addresses", "address", list, func(c *Config, v []string) error { return many(v, parseAddress, linkstate.MaxAddresses, &c.Addresses) }},
	{"prefixes", "", list, func(c *Config, v []string) error { return many(v, parsePrefix, linkstate.MaxPrefixes, &c.Prefixes) }},
	{"groups", "", list, func(c *Config, v []string) error { return many(v, parseGroup, linkstate.MaxGroups, &c.Groups) }},

	{"position.x", "", number, one(parseMetres, func(c *Config) *float64 { return &c.position().X })},
	{"position.y", "", number, one(parseMetres, func(c *Config) *float64 { return &c.position().Y })},

	{"routes.table", "", whole, one(parseTable, func(c *Config) *int { return &c.Routes.Table })},
	{"routes.metric", "", whole, one(between(1, math.MaxInt32), func(c *Config) *int { return &c.Routes.Metric })},
	{"routes.deny", "", list, func(c *Config, v []string) error { return many(v, parsePattern, maxPatterns, &c.Filter.Deny) }},
	{"routes.accept", "", list, func(c *Config, v []string) error {
		c.Filter.Limited = true
		return many(v, parsePattern, maxPatterns, &c.Filter.Accept)
	}},

	{"monitor.listen", "", either, one(parseListen, func(c *Config) *netip.AddrPort { return &c.Monitor.Listen })},
	{"monitor.hosts", "", list, func(c *Config, v []string) error { return many(v, parseHost, maxHosts, &c.Monitor.Hosts) }},

	{"interface.name", "", text, one(parseInterface, func(c *Config) *string { return &c.lastInterface().Name })},
	{"interface.mode", "", text, one(parseMode, func(c *Config) *node.Mode { return &c.lastInterface().Mode })},
	{"interface.channel", "", whole, one(parseChannel, func(c *Config) *mesh.Channel { return &c.lastInterface().Channel })},
	{"interface.width", "", either, one(parseWidth, func(c *Config) *Width { return &c.lastInterface().Width })},
	{"interface.rate", "", either, one(parseRate, func(c *Config) *mesh.Rate { return &c.lastInterface().Rate })},
	{"interface.frame_limit", "", either, one(parseFrameLimit, func(c *Config) *int { return &c.lastInterface().FrameLimit })},
}

func (c *Config) lastInterface() *Interface { return &c.Interfaces[len(c.Interfaces)-1] }

func (c *Config) position() *mesh.Position {
	if c.Position == nil {
		c.Position = new(mesh.Position)
	}
	return c.Position
}

func one[T comparable](parse func(string) (T, error), field func(*Config) *T) func(*Config, []string) error {
	return func(c *Config, values []string) (err error) {
		*field(c), err = parse(strings.TrimSpace(values[0]))
		return err
	}
}

// itemError says which value of a list is wrong.
type itemError struct {
	error
	index int
}

func many[T comparable](values []string, parse func(string) (T, error), limit int, field *[]T) error {
	if len(values) > limit {
		return itemError{fmt.Errorf("there are %d; give %d at most", len(values), limit), limit}
	}
	*field = nil
	seen := map[T]bool{}
	for i, value := range values {
		v, err := parse(strings.TrimSpace(value))
		if err == nil && seen[v] {
			err = fmt.Errorf("%s is given twice; remove one", quote(value))
		}
		if err != nil {
			return itemError{err, i}
		}
		*field, seen[v] = append(*field, v), true
	}
	return nil
}

var errKeyAndOpen = errors.New("a key file and an open mesh exclude each other; remove one")
