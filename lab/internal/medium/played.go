package medium

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/soarmesh/soarmesh/internal/survey"
	"github.com/soarmesh/soarmesh/internal/textfile"
)

// DriverUsage says what LoadDriver takes.
func DriverUsage() string {
	return strings.Join(Drivers(), ", ") + ", or the file of a report from soarctl survey"
}

// LoadDriver returns the profile of this name, or else the driver of the survey's report
// at this path, which is then its Name.
func LoadDriver(spec string) (Driver, error) {
	if d, err := DriverNamed(spec); err == nil {
		return d, nil
	}
	text, err := textfile.Read(spec, survey.MaxReport)
	if errors.Is(err, fs.ErrNotExist) {
		return Driver{}, fmt.Errorf("%q is neither a driver profile nor a file; use one of %s", spec, DriverUsage())
	} else if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		return Driver{}, fmt.Errorf("%w; give a profile, or a report from soarctl survey", err)
	} else if err != nil {
		return Driver{}, err
	}
	surveyed, err := survey.ReadDriver(text)
	if err != nil {
		return Driver{}, fmt.Errorf("%s: %w", spec, err)
	}
	d := Driver{
		Name: spec, Delay: surveyed.Delay.Duration(), Rate: surveyed.Rate,
		HoldLast: surveyed.HoldLast.Duration(), HoldFirst: surveyed.HoldFirst.Duration(),
	}
	// A survey never overfills a card, so the capacity is that of the profiles with the same echo.
	switch surveyed.Echo {
	case survey.EchoAfterAir:
		d.EchoDelay = surveyed.EchoDelay.Duration()
	case survey.EchoEarly:
		d.Echo, d.Capacity = EchoOnTransfer, usbCapacity
	case survey.EchoNone:
		d.Echo, d.Capacity = EchoNever, silentCapacity
	}
	return d, nil
}

// Surveyed reports whether the driver came from a file.
func (d Driver) Surveyed() bool {
	_, err := DriverNamed(d.Name)
	return err != nil && d.Name != ""
}
