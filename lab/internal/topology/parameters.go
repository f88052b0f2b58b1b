package topology

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// parameters holds what follows a generator's colon. It remembers the first
// fault, so a generator reads every parameter and checks finish once.
type parameters struct {
	spec  string
	given map[string]string
	known []string
	err   error
}

func parseParameters(spec, list string) *parameters {
	p := &parameters{spec: spec, given: make(map[string]string)}
	for item := range strings.SplitSeq(strings.ToLower(list), ",") {
		key, value, ok := strings.Cut(item, "=")
		key = strings.TrimSpace(key)
		if _, twice := p.given[key]; twice {
			p.fail("%s is given twice; keep one", key)
		} else if ok {
			p.given[key] = strings.TrimSpace(value)
		} else if key != "" {
			p.fail("%q is not a parameter; write name=value, with commas between them and a point in decimals", key)
		}
	}
	return p
}

func (p *parameters) fail(format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf("topology %s: %s", p.spec, fmt.Sprintf(format, args...))
	}
}

func (p *parameters) take(key string) (string, bool) {
	value, ok := p.given[key]
	delete(p.given, key)
	p.known = append(p.known, key)
	return value, ok
}

func (p *parameters) number(key string, fallback, least, most float64) float64 {
	text, ok := p.take(key)
	if !ok {
		return fallback
	}
	value, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(value) || value < least || value > most {
		p.fail("%s is %q; give a number from %g to %.0f", key, text, least, most)
		return fallback
	}
	return value
}

func (p *parameters) count(key string, fallback, least, most int) int {
	text, ok := p.take(key)
	if !ok {
		return fallback
	}
	value, err := strconv.Atoi(text)
	if err != nil || value < least || value > most {
		p.fail("%s is %q; give a whole number from %d to %d", key, text, least, most)
		return fallback
	}
	return value
}

func (p *parameters) share(key string, fallback float64) float64 {
	text, ok := p.take(key)
	if !ok {
		return fallback
	}
	value, err := ParseShare(text)
	if err != nil {
		p.fail("%s %v", key, err)
	}
	return value
}

// choice returns one of the options, by default the first.
func (p *parameters) choice(key string, options ...string) string {
	text, ok := p.take(key)
	if !ok {
		return options[0]
	}
	if !slices.Contains(options, text) {
		p.fail("%s is %q; give %s", key, text, strings.Join(options, " or "))
	}
	return text
}

func (p *parameters) finish() error {
	for _, key := range slices.Sorted(maps.Keys(p.given)) {
		p.fail("unknown parameter %q; here it takes %s", key, strings.Join(p.known, ", "))
	}
	return p.err
}
