package links

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/wire"
)

// maxOtherCells bounds what beacons can add to a report.
const maxOtherCells = 4

// lookAtCells fills in what an ad hoc interface has joined and hears. Not every driver says.
func (d *Device) lookAtCells(v *View) {
	v.Cell = nl80211.Cell{Name: v.WiFi.SSID, Tuning: v.WiFi.Tuning}
	if v.WiFi.Mode != nl80211.Adhoc {
		return
	}
	sightings, _ := d.kernel.Sightings(v.Index)
	for _, s := range sightings {
		if s.Joined {
			v.Cell.BSSID, v.Cell.Frequency = s.BSSID, cmp.Or(v.Cell.Frequency, s.Frequency)
		} else if s.Name == d.CellName && (s.BSSID != d.want.BSSID || s.Frequency != d.Frequency) && len(v.OtherCells) < maxOtherCells {
			v.OtherCells = append(v.OtherCells, s.String())
		}
	}
	slices.Sort(v.OtherCells)
}

// inCell reports whether the interface is in any cell.
func (v View) inCell() bool {
	return v.WiFi.Mode == nl80211.Adhoc && v.WiFi.SSID != "" || v.WiFi.Mode == nl80211.MeshPoint && v.WiFi.Frequency != 0
}

// astray says where an ordinary interface is, if that is not where the mesh is.
func (d *Device) astray(v View) string {
	at := v.Cell.Frequency.Channel()
	switch {
	case !d.Kind.Ordinary:
	case v.Cell.BSSID != wire.BSSID{} && v.Cell.BSSID != d.want.BSSID:
		return fmt.Sprintf("the cell %v", v.Cell)
	case at != 0 && d.Channel != 0 && at != d.Channel:
		return fmt.Sprintf("channel %d", at)
	}
	return ""
}

// cellChange says how the interface has left the mesh's cell. A driver that goes
// astray again as soon as it has rejoined is left there, for the doctor to name.
func (d *Device) cellChange(v View) string {
	astray := d.astray(v)
	switch {
	case !v.inCell():
		return "made it leave the mesh's cell"
	case astray == "":
		d.rejoined = d.rejoined && v.Cell.Frequency == 0
	case !d.rejoined || v.WiFi.Mode == nl80211.Adhoc && v.WiFi.SSID != d.CellName:
		d.rejoined = true
		return "made it join " + astray
	}
	return ""
}

// restoreCell goes back to the cell that the interface was found in. The kernel does
// not say which mesh a mesh point is in, so that can only be left.
func (d *Device) restoreCell(v View) error {
	if v.Up && v.inCell() {
		_ = d.kernel.Leave(v.Index, v.WiFi.Mode) // It may have been left meanwhile.
	}
	if was := d.found; was.Up && was.WiFi.Mode == nl80211.Adhoc && was.inCell() && was.Cell.Frequency != 0 {
		return d.kernel.Join(v.Index, nl80211.Membership{Cell: was.Cell, Mode: nl80211.Adhoc})
	}
	return nil
}
