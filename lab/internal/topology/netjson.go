package topology

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/soarmesh/soarmesh/mesh"
)

// scalar is a JSON string or number as text: exporters write either.
type scalar string

func (s *scalar) UnmarshalJSON(data []byte) error {
	text := string(data)
	switch data[0] {
	case '"':
		if err := json.Unmarshal(data, &text); err != nil {
			return err
		}
	case 'n':
		text = ""
	}
	*s = scalar(strings.TrimSpace(text))
	return nil
}

func (s scalar) number() (float64, bool) {
	value, err := strconv.ParseFloat(plainNumber(string(s)), 64)
	return value, err == nil && !math.IsNaN(value) && !math.IsInf(value, 0)
}

type jsonNode struct {
	ID, Label  scalar
	Properties struct{ X, Y scalar }
}

type jsonLink struct {
	Source, Target, Cost scalar
	Properties           struct{ Delivery, Rate, Channel scalar }
}

type located[T any] struct {
	line  int
	value T
}

type networkGraph struct {
	kind, metric located[scalar]
	nodes        []located[jsonNode]
	links        []located[jsonLink]
}

// jsonReader walks a document, and knows the line of each value.
type jsonReader struct {
	*json.Decoder
	text         string
	line, offset int
}

// lineAt must be given offsets that never fall.
func (r *jsonReader) lineAt(offset int) int {
	r.line += strings.Count(r.text[r.offset:offset], "\n")
	r.offset = offset
	return r.line
}

func next[T any](r *jsonReader) (item located[T], err error) {
	rest := strings.TrimLeft(r.text[r.InputOffset():], " \t\n,:")
	item.line = r.lineAt(len(r.text) - len(rest))
	var mismatch *json.UnmarshalTypeError
	if err = r.Decode(&item.value); errors.As(err, &mismatch) {
		err = fmt.Errorf("found %s where NetJSON has an object; write it in braces", mismatch.Value)
	}
	return item, err
}

func list[T any](r *jsonReader, limit int, tooMany error) (items []located[T], err error) {
	if token, _ := r.Token(); token != json.Delim('[') {
		r.lineAt(int(r.InputOffset()))
		return nil, errors.New("nodes and links must be lists; write them in square brackets")
	}
	for r.More() {
		item, err := next[T](r)
		if err != nil {
			return nil, err
		}
		if items = append(items, item); len(items) > limit {
			return nil, tooMany
		}
	}
	_, err = r.Token()
	return items, err
}

func (f *file) decodeNetJSON(text string) (g networkGraph, err error) {
	r := &jsonReader{Decoder: json.NewDecoder(strings.NewReader(text)), text: text, line: 1}
	// Only a pass over the whole text places a syntax error exactly.
	var syntax *json.SyntaxError
	if errors.As(json.Unmarshal([]byte(text), &struct{}{}), &syntax) {
		return g, f.at(r.lineAt(max(0, int(syntax.Offset)-1)), fmt.Errorf("%w; correct the JSON", syntax))
	}
	if token, _ := r.Token(); token != json.Delim('{') {
		return g, f.at(1, errors.New("a list is not a NetJSON NetworkGraph; give one object with type, nodes and links"))
	}
	for r.More() {
		token, _ := r.Token()
		switch key, _ := token.(string); fold(key) {
		case "type":
			g.kind, err = next[scalar](r)
		case "metric":
			g.metric, err = next[scalar](r)
		case "nodes":
			g.nodes, err = list[jsonNode](r, MaxNodes, errTooManyNodes)
		case "links":
			g.links, err = list[jsonLink](r, MaxLinks, errTooManyLinks)
		default:
			_, err = next[json.RawMessage](r)
		}
		if err != nil {
			return g, f.at(r.line, err)
		}
	}
	if !strings.EqualFold(string(g.kind.value), "NetworkGraph") {
		return g, f.at(max(1, g.kind.line), fmt.Errorf(`the type is %.40q; give a NetJSON object with "type": "NetworkGraph"`, g.kind.value))
	}
	return g, nil
}

func (f *file) readNetJSON(text string) error {
	g, err := f.decodeNetJSON(text)
	if err != nil {
		return err
	}
	for _, n := range g.nodes {
		if err := f.readNode(n.value); err != nil {
			return f.at(n.line, err)
		}
	}
	var implied []Link
	for _, l := range g.links {
		link, err := f.readLink(l.value, string(g.metric.value))
		if err == nil {
			err = f.link(l.line, link)
		}
		if err != nil {
			return f.at(l.line, err)
		}
		if l.value.Properties.Delivery == "" {
			link.From, link.To = link.To, link.From
			implied = append(implied, link.withChannel())
		}
	}
	// A cost describes both directions, unless the other is listed too.
	for _, l := range implied {
		if _, listed := f.first[linkKey{l.From, l.To, l.Channel, 0}]; !listed {
			f.links = append(f.links, l)
		}
	}
	f.useLabels(g.nodes)
	return nil
}

func (f *file) readNode(n jsonNode) error {
	if n.ID == "" {
		return errors.New("a node has no id; give each one")
	}
	before := len(f.nodes)
	i, err := f.node(string(n.ID))
	if err != nil {
		return err
	}
	if len(f.nodes) == before {
		return fmt.Errorf("the node %q is listed twice; keep one", n.ID)
	}
	if n.Properties.X != "" || n.Properties.Y != "" {
		x, okX := n.Properties.X.number()
		y, okY := n.Properties.Y.number()
		if !okX || !okY {
			return fmt.Errorf("the position of %q is not two numbers; give x and y in metres", n.ID)
		}
		f.nodes[i].Position = &mesh.Position{X: x, Y: y}
	}
	return nil
}

func (f *file) readLink(in jsonLink, metric string) (l Link, err error) {
	var ends [2]Index
	for i, id := range []scalar{in.Source, in.Target} {
		var ok bool
		if ends[i], ok = f.index[fold(string(id))]; !ok {
			return l, fmt.Errorf("a link names the unknown node %.60q; its source and target must be ids listed under nodes", id)
		}
	}
	l.From, l.To = ends[0], ends[1]
	if l.Rate, l.Channel, err = parseBearer(string(in.Properties.Rate), string(in.Properties.Channel)); err != nil {
		return l, err
	}
	if in.Properties.Delivery != "" {
		if l.Delivery, err = ParseShare(string(in.Properties.Delivery)); err != nil {
			return l, fmt.Errorf("delivery %w", err)
		}
		return l, nil
	}
	if metric != "" && !strings.HasPrefix(fold(metric), "etx") {
		return l, fmt.Errorf("a cost in the metric %.40q does not tell a link's delivery; use ETX, or give each link a delivery among its properties", metric)
	}
	etx, ok := in.Cost.number()
	if !ok || etx < 1 {
		return l, fmt.Errorf("the cost %.40q is not an ETX; give a number of 1 or more", in.Cost)
	}
	l.Delivery = 1 / math.Sqrt(etx)
	return l, nil
}

// useLabels names a node by its label where that is printable and names no other.
func (f *file) useLabels(nodes []located[jsonNode]) {
	uses := make(map[string]int)
	for _, n := range nodes {
		uses[fold(string(n.value.Label))]++
	}
	for i, n := range nodes {
		label := string(n.value.Label)
		if _, isID := f.index[fold(label)]; !isID && uses[fold(label)] == 1 && checkName(label) == nil {
			f.nodes[i].Name, f.nodes[i].Alias = label, f.nodes[i].Name
		}
	}
}
