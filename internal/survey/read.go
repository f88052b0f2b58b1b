package survey

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// MaxReport is well above the size of any report.
const MaxReport = 1 << 20

// maxDelay bounds each time of a driver that can be played.
const maxDelay Milliseconds = 1000

const rewrite = "give a file as `soarctl survey` wrote it"

// ReadDriver returns the driver of a report.
func ReadDriver(text string) (Driver, error) {
	// The version comes first, since another may give any field another shape.
	var head struct {
		Format  string `json:"format"`
		Version int    `json:"version"`
	}
	switch err := decode(text, &head); {
	case err != nil:
		return Driver{}, err
	case head.Format != format || head.Version < 1:
		return Driver{}, fmt.Errorf(`it is not a survey's report, which has "format": %q and a version; %s`, format, rewrite)
	case head.Version > version:
		return Driver{}, fmt.Errorf("the report is of version %d, and this program reads version %d; use the soarlab of the release that wrote it", head.Version, version)
	}
	var body struct {
		Driver *Driver `json:"driver"`
	}
	if err := decode(text, &body); err != nil {
		return Driver{}, err
	}
	if body.Driver == nil {
		return Driver{}, errors.New("the report has no driver, since the nodes were too busy to time one; survey them again when the mesh is quiet")
	}
	return *body.Driver, body.Driver.check()
}

func decode[T any](text string, into *T) error {
	err := json.Unmarshal([]byte(text), into)
	line := func(offset int64) int { return 1 + strings.Count(text[:min(offset, int64(len(text)))], "\n") }
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: it is not JSON: %w; %s", line(syntax.Offset), err, rewrite)
	}
	if shape, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if shape.Field == "" {
			return fmt.Errorf("it is not a survey's report, which is a JSON object; %s", rewrite)
		}
		return fmt.Errorf("line %d: %s cannot be this %s; %s", line(shape.Offset), shape.Field, shape.Value, rewrite)
	}
	if err != nil {
		return fmt.Errorf("driver.rate: %w", err) // No other field has a parser of its own.
	}
	return nil
}

func (d *Driver) check() error {
	for _, field := range []struct {
		name  string
		value Milliseconds
	}{{"delay_ms", d.Delay}, {"hold_last_ms", d.HoldLast}, {"hold_first_ms", d.HoldFirst}, {"echo_delay_ms", d.EchoDelay}} {
		if field.value < 0 || field.value > maxDelay {
			return fmt.Errorf("driver.%s is %v; give 0 to %v", field.name, field.value, maxDelay)
		}
	}
	switch {
	case d.Echo != EchoAfterAir && d.Echo != EchoEarly && d.Echo != EchoNone:
		return fmt.Errorf("driver.echo is %.40q; give %s, %s or %s", d.Echo, EchoAfterAir, EchoEarly, EchoNone)
	case d.HoldFirst < d.HoldLast:
		return fmt.Errorf("driver.hold_first_ms is %v; give at least hold_last_ms, which is %v", d.HoldFirst, d.HoldLast)
	case d.Rate != 0 && !onAir(d.Rate):
		return fmt.Errorf("driver.rate is %v; give a radio's rate, or leave it out", d.Rate)
	}
	return nil
}
