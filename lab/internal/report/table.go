// Package report presents the lab's measurements: tables, CSV, plots, and the
// statistics behind them.
package report

import (
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
)

// Table is a grid of text. Cells may hold names from anywhere: each writer keeps them text.
type Table struct {
	Title  string     `json:"title,omitempty"`
	Header []string   `json:"header"`
	Rows   [][]string `json:"rows"`
	// Note goes below the table.
	Note string `json:"note,omitempty"`
}

// Add appends a row.
func (t *Table) Add(cells ...string) { t.Rows = append(t.Rows, cells) }

// Number writes a figure with so many decimals, or a dash if there is none.
func Number(value float64, decimals int) string {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return "-"
	}
	return strconv.FormatFloat(value, 'f', decimals, 64)
}

// Percent writes a share from 0 to 1.
func Percent(share float64, decimals int) string {
	if text := Number(100*share, decimals); text != "-" {
		return text + "%"
	}
	return "-"
}

// Printable replaces the characters that would steer a terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// lines returns the header, if any, and the rows, with each cell escaped.
func (t *Table) lines(escape func(string) string) (lines [][]string) {
	for _, row := range append([][]string{t.Header}, t.Rows...) {
		var cells []string
		for _, cell := range row {
			cells = append(cells, escape(Printable(cell)))
		}
		if cells != nil {
			lines = append(lines, cells)
		}
	}
	return lines
}

// WriteText writes aligned columns for a terminal.
func (t *Table) WriteText(w io.Writer) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if t.Title != "" {
		fmt.Fprintln(out, Printable(t.Title))
	}
	for _, cells := range t.lines(strings.TrimSpace) {
		fmt.Fprintln(out, strings.Join(cells, "\t"))
	}
	if t.Note != "" {
		fmt.Fprintln(out, t.Note)
	}
	return out.Flush()
}

var markdownEscapes = strings.NewReplacer(`\`, `\\`, "|", `\|`, "<", `\<`, "[", `\[`, "*", `\*`, "`", "\\`")

// WriteMarkdown writes the table for the docs.
func (t *Table) WriteMarkdown(w io.Writer) error {
	var out strings.Builder
	if t.Title != "" {
		out.WriteString(markdownEscapes.Replace(Printable(t.Title)) + "\n\n")
	}
	for i, cells := range t.lines(markdownEscapes.Replace) {
		out.WriteString("| " + strings.Join(cells, " | ") + " |\n")
		if i == 0 {
			out.WriteString(strings.Repeat("| --- ", len(cells)) + "|\n")
		}
	}
	if t.Note != "" {
		out.WriteString("\n" + t.Note + "\n")
	}
	_, err := io.WriteString(w, out.String())
	return err
}

// WriteCSV writes the header and the rows. A cell that a spreadsheet would run
// as a formula gets a leading apostrophe.
func (t *Table) WriteCSV(w io.Writer) error { return csv.NewWriter(w).WriteAll(t.lines(defuse)) }

func defuse(cell string) string {
	if _, err := strconv.ParseFloat(cell, 64); err == nil || cell == "-" {
		return cell
	}
	// Where the semicolon is the separator, a spreadsheet starts a new cell at one.
	parts := strings.Split(cell, ";")
	for i, part := range parts {
		if strings.IndexAny(strings.TrimLeft(part, ` "`), "=+-@") == 0 {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}
