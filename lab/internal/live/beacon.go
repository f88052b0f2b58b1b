package live

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// beaconSpread is within the usual beacon interval, of 102.4 ms.
const beaconSpread = 100 * time.Millisecond

const capabilityAt = headerSize + 10

func isBeacon(frame []byte) bool {
	const beacon = 0x80
	return len(frame) > capabilityAt && frame[0] == beacon
}

// holdBeacon puts right two things about hwsim's beacons. The stations of an IBSS
// each send their own, where real ones share one an interval. And all radios send
// at the same instant, so hidden ones would collide every time and never peer.
func (a *air) holdBeacon(now mesh.Time, c *card, p *packet) {
	const ibss = 0x02
	yields := p.data[capabilityAt]&ibss != 0 && a.rng.IntN(1+len(a.medium.Senses(c.station))) != 0
	if yields || c.beacon != nil {
		a.spare = append(a.spare, p)
		return
	}
	c.beacon, c.beaconAt = p, now.Add(beaconSpread*time.Duration(c.station)/time.Duration(len(a.cards)))
	a.nextBeacon = min(a.nextBeacon, c.beaconAt)
}

// sendBeacons submits the held beacons that are due.
func (a *air) sendBeacons(now mesh.Time) {
	a.nextBeacon = mesh.Never
	for _, c := range a.cards {
		if c.beacon != nil && c.beaconAt <= now {
			a.submit(now, c, c.beacon)
			c.beacon = nil
		} else if c.beacon != nil {
			a.nextBeacon = min(a.nextBeacon, c.beaconAt)
		}
	}
}
