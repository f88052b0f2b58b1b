package topology

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// maxPreamble is how many lines with text may stand above the header.
const maxPreamble = 100

type column int

const (
	fromColumn column = iota
	toColumn
	deliveryColumn
	rateColumn
	channelColumn
	capacityColumn
	delayColumn
	queueColumn
	columnCount
	requiredColumns = rateColumn
)

var columnNames = [columnCount]string{"from", "to", "delivery", "rate", "channel", "cable_mbps", "cable_delay_ms", "cable_queue_ms"}

// header says where each column is, or -1.
type header struct {
	at        [columnCount]int
	cells     []string
	separator rune
	// percent is set by a heading such as "delivery (%)".
	percent bool
	// twice names a column that the header repeats.
	twice string
}

func newReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.Comment, r.FieldsPerRecord, r.ReuseRecord = separator, '#', -1, true
	// Trimming would take a tab for a space, and lose an empty cell.
	r.TrimLeadingSpace = separator != '\t'
	return r
}

// trimCells trims each cell, and drops the empty ones at the end.
func trimCells(cells []string) []string {
	for i, cell := range cells {
		cells[i] = strings.Trim(cell, " \t\n\u00a0\u200b\u3000\ufeff")
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

func parseHeader(line string, separator rune) header {
	cells, _ := newReader(strings.TrimLeft(line, "#"), separator).Read()
	h := header{cells: trimCells(cells), separator: separator}
	for c := range h.at {
		h.at[c] = -1
	}
	for i, cell := range h.cells {
		name, unit := strings.ToLower(cell), ""
		if at := strings.IndexAny(name, "([%"); at >= 0 {
			name, unit = strings.TrimSpace(name[:at]), name[at:]
		}
		if c := column(slices.Index(columnNames[:], name)); c >= 0 {
			if h.at[c] >= 0 {
				h.twice = name
			}
			h.at[c] = i
			h.percent = h.percent || c == deliveryColumn && strings.Contains(unit, "%")
		}
	}
	return h
}

func (h header) missing() (names []string) {
	for c := range requiredColumns {
		if h.at[c] < 0 {
			names = append(names, columnNames[c])
		}
	}
	return names
}

// findHeader returns the header, its line, and the text below it.
func (f *file) findHeader(text string) (h header, line int, rest string, err error) {
	const maxHeaderSize = 1 << 16
	err = fmt.Errorf("%s, line 1: no header; above the links put a row that names the columns from,to,delivery", f.name)
	fewest := int(requiredColumns)
	for tried := 0; text != "" && tried <= maxPreamble; {
		var row string
		row, text, _ = strings.Cut(text, "\n")
		if line++; strings.TrimSpace(row) == "" {
			continue
		}
		tried++
		for _, separator := range ",;\t|" {
			h = parseHeader(row[:min(len(row), maxHeaderSize)], separator)
			switch missing := h.missing(); {
			case len(missing) == 0 && h.twice != "":
				return h, 0, "", f.at(line, fmt.Errorf("two columns are named %s; keep one", h.twice))
			case len(missing) == 0:
				return h, line, text, nil
			case len(missing) < fewest:
				fewest = len(missing)
				err = f.at(line, fmt.Errorf("the header has no column named %s; it needs from, to and delivery", strings.Join(missing, " or ")))
			}
		}
	}
	return h, 0, "", err
}

func (f *file) readCSV(text string) error {
	h, headerLine, rest, err := f.findHeader(text)
	if err != nil {
		return err
	}
	for r := newReader(rest, h.separator); ; {
		cells, err := r.Read()
		var fault *csv.ParseError
		if errors.Is(err, io.EOF) {
			return nil
		} else if errors.As(err, &fault) {
			return f.at(headerLine+fault.StartLine, fmt.Errorf("%w; close each quote, and double one inside a name", fault.Err))
		}
		line, _ := r.FieldPos(0)
		if err := f.readRow(headerLine+line, &h, trimCells(cells)); err != nil {
			return f.at(headerLine+line, err)
		}
	}
}

func (f *file) readRow(line int, h *header, cells []string) (err error) {
	if len(cells) == 0 || cells[0] == "```" || slices.EqualFunc(cells, h.cells, strings.EqualFold) {
		return nil
	}
	if len(cells) > len(h.cells) {
		return fmt.Errorf("%d values under a header of %d columns; with decimal commas, separate the columns by semicolons", len(cells), len(h.cells))
	}
	var value [columnCount]string
	for c, at := range h.at {
		if at >= 0 && at < len(cells) {
			value[c] = cells[at]
		}
		if value[c] == "" && column(c) < requiredColumns {
			return fmt.Errorf("the column %s is empty; fill it in, or remove the row", columnNames[c])
		}
	}
	if h.percent && !strings.HasSuffix(value[deliveryColumn], "%") {
		value[deliveryColumn] += "%"
	}
	var l Link
	if l.From, err = f.node(value[fromColumn]); err != nil {
		return err
	}
	if l.To, err = f.node(value[toColumn]); err != nil {
		return err
	}
	if l.Delivery, err = ParseShare(value[deliveryColumn]); err != nil {
		return fmt.Errorf("delivery %w", err)
	}
	if l.Rate, l.Channel, err = parseBearer(value[rateColumn], value[channelColumn]); err != nil {
		return err
	}
	if l.Bottleneck, err = parseBottleneck(l.Rate, &value); err != nil {
		return err
	}
	return f.link(line, l)
}
