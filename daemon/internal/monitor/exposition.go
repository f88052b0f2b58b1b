package monitor

import (
	"fmt"
	"io"
	"strings"

	"github.com/VictoriaMetrics/metrics"
)

// labels is a series' labels as written, with a comma after each.
type labels string

var labelEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func label(name, value string) labels {
	return labels(name + `="` + labelEscaper.Replace(strings.ToValidUTF8(value, "\ufffd")) + `",`)
}

// family writes the series of one metric, which the format wants together.
type family struct {
	w    io.Writer
	name string
}

// newFamily makes a counter of a name that ends in _total, and otherwise a gauge.
func newFamily(w io.Writer, name, help string) family {
	name, kind := "soard_"+name, "gauge"
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	fmt.Fprintf(w, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", name, help, kind)
	return family{w, name}
}

func (f family) series(l labels) string {
	if l == "" {
		return f.name
	}
	return f.name + "{" + strings.TrimSuffix(string(l), ",") + "}"
}

func (f family) count(l labels, n uint64)  { metrics.WriteCounterUint64(f.w, f.series(l), n) }
func (f family) size(l labels, n int)      { metrics.WriteGaugeUint64(f.w, f.series(l), uint64(n)) }
func (f family) value(l labels, x float64) { metrics.WriteGaugeFloat64(f.w, f.series(l), x) }

func (f family) flag(l labels, set bool) {
	if set {
		f.size(l, 1)
	} else {
		f.size(l, 0)
	}
}

// forEach returns a function that writes one metric, with the series of each item under its labels.
func forEach[T any](w io.Writer, prefix string, items []T, of func(T) labels) func(name, help string, write func(family, labels, T)) {
	return func(name, help string, write func(family, labels, T)) {
		f := newFamily(w, prefix+name, help)
		for _, item := range items {
			write(f, of(item), item)
		}
	}
}
