package topology

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/soarmesh/soarmesh/mesh"
)

const maxNameSize = 255

// file gathers the nodes and links of either format.
type file struct {
	name  string
	nodes []Node
	links []Link
	index map[string]Index
	// seen holds each link, and first the first link of each pair and channel.
	seen, first map[linkKey]entry
}

type linkKey struct {
	from, to Index
	channel  mesh.Channel
	rate     mesh.Rate
}

type entry struct {
	line       int
	delivery   float64
	bottleneck Bottleneck
}

func (f *file) at(line int, err error) error {
	return fmt.Errorf("%s, line %d: %w", f.name, line, err)
}

func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("a node has no name; name both ends of each link")
	case len(name) > maxNameSize:
		return fmt.Errorf("the name %.20q… is longer than %d bytes; shorten it", name, maxNameSize)
	case strings.ContainsFunc(name, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control) }):
		return fmt.Errorf("the name %q holds a control character; remove it", name)
	}
	return nil
}

// node finds a node, or adds it.
func (f *file) node(name string) (Index, error) {
	if err := checkName(name); err != nil {
		return 0, err
	}
	key := fold(name)
	i, ok := f.index[key]
	if !ok {
		if len(f.nodes) == MaxNodes {
			return 0, errTooManyNodes
		}
		i = Index(len(f.nodes))
		f.index[key] = i
		f.nodes = append(f.nodes, Node{Name: norm.NFC.String(name)})
	}
	return i, nil
}

// link adds a link, unless it repeats or contradicts an earlier one.
func (f *file) link(line int, l Link) error {
	from, to := f.nodes[l.From].Name, f.nodes[l.To].Name
	if l.From == l.To {
		return fmt.Errorf("a link from %s to itself; remove it, or correct one end", from)
	}
	if len(f.links) == MaxLinks {
		return errTooManyLinks
	}
	l = l.withChannel()
	key, everyRate := linkKey{l.From, l.To, l.Channel, l.Rate}, linkKey{l.From, l.To, l.Channel, 0}
	earlier, repeated := f.seen[key]
	found := repeated
	if !found {
		earlier, found = f.seen[everyRate]
	}
	if !found && l.Rate == 0 {
		earlier, found = f.first[everyRate]
	}
	if found && math.Abs(earlier.delivery-l.Delivery) > 1e-9 {
		return fmt.Errorf("two values for the link from %s to %s: %v here and %v on line %d; keep one, or give each its own rate",
			from, to, l.Delivery, earlier.delivery, earlier.line)
	}
	if repeated && earlier.bottleneck != l.Bottleneck {
		return fmt.Errorf("the cable from %s to %s has another capacity, delay or queue on line %d; keep one", from, to, earlier.line)
	}
	if !repeated {
		f.seen[key] = entry{line, l.Delivery, l.Bottleneck}
		f.links = append(f.links, l)
		if _, ok := f.first[everyRate]; !ok {
			f.first[everyRate] = f.seen[key]
		}
	}
	return nil
}

// plainNumber undoes a decimal comma, wide digits and the spaces round a unit.
func plainNumber(text string) string {
	return strings.ReplaceAll(strings.Join(strings.Fields(norm.NFKC.String(text)), " "), ",", ".")
}

// ParseShare reads a share from 0 to 1, written as 0.85, 0,85 or 85%.
func ParseShare(text string) (float64, error) {
	digits, percent := strings.CutSuffix(plainNumber(text), "%")
	digits = strings.TrimSpace(digits)
	value, err := strconv.ParseFloat(digits, 64)
	if err != nil || math.IsNaN(value) {
		return 0, fmt.Errorf("%.40q is not a number; write a share such as 0.85 or 85%%", text)
	}
	if percent {
		// Moving the point in the text makes 82.8% exactly what 0.828 is.
		if value, err = strconv.ParseFloat(digits+"e-2", 64); err != nil {
			value, _ = strconv.ParseFloat(digits, 64)
			value /= 100
		}
	}
	if value < 0 || value > 1 {
		return 0, fmt.Errorf("%.40s is out of range; write a share from 0 to 1, or a percentage with its sign, such as 85%%", strings.Join(strings.Fields(text), " "))
	}
	return value, nil
}

func namesCable(text string) bool { return text == "wired" || text == "cable" || text == "ethernet" }

// parseBearer reads a link's optional rate and channel. Either may name a cable.
func parseBearer(rateText, channelText string) (rate mesh.Rate, channel mesh.Channel, err error) {
	rateText, channelText = strings.ToLower(plainNumber(rateText)), strings.ToLower(plainNumber(channelText))
	if namesCable(rateText) || namesCable(channelText) {
		return mesh.Wired, Cable, nil
	}
	for _, unit := range []string{"mb/s", "mbit/s", "mbps", "m"} {
		rateText = strings.TrimSuffix(rateText, unit)
	}
	if rateText != "" {
		if rate, err = mesh.ParseRate(fmt.Sprintf("%.40s", rateText)); err != nil {
			return 0, 0, fmt.Errorf("rate %w", err)
		}
	}
	if channelText != "" {
		number, err := strconv.ParseUint(strings.TrimSuffix(channelText, ".0"), 10, 8)
		if err != nil {
			return 0, 0, fmt.Errorf("channel %.40q is not an 802.11 channel; write its number, such as 6 or 36, or cable", channelText)
		}
		channel = mesh.Channel(number)
	}
	return rate, channel, nil
}
