package report

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// Report is what one experiment found.
type Report struct {
	Tables []Table `json:"tables"`
	Plots  []Plot  `json:"-"`
}

// Write prints the tables, each followed by an empty line.
func (r Report) Write(w io.Writer, markdown bool) error {
	for _, table := range r.Tables {
		write := table.WriteText
		if markdown {
			write = table.WriteMarkdown
		}
		if err := write(w); err != nil {
			return err
		}
		fmt.Fprintln(w)
	}
	return nil
}

// Save writes each table to a CSV file called after name, and each plot to a PNG file.
func (r Report) Save(folder, name string) error {
	var errs []error
	for i, table := range r.Tables {
		file := name
		if len(r.Tables) > 1 {
			file = fmt.Sprintf("%s-%d", name, i+1)
		}
		errs = append(errs, table.Save(filepath.Join(folder, file+".csv")))
	}
	for _, p := range r.Plots {
		errs = append(errs, p.Save(filepath.Join(folder, p.Name+".png")))
	}
	return errors.Join(errs...)
}

// Save writes the table to a CSV file.
func (t *Table) Save(path string) error {
	var text bytes.Buffer
	if err := t.WriteCSV(&text); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o644)
}

// MakeFolder creates a folder for results and checks that it takes files, so
// that a long run does not end with nowhere to write.
func MakeFolder(folder string) error {
	err := os.MkdirAll(folder, 0o755)
	if err == nil {
		var probe *os.File
		if probe, err = os.CreateTemp(folder, ".probe"); err == nil {
			return errors.Join(probe.Close(), os.Remove(probe.Name()))
		}
	}
	return fmt.Errorf("cannot write results: %w; give --out a folder that you may write to", err)
}
