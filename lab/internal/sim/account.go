package sim

import (
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Airtime says what the radio channels were used for, in shares that add up to
// one. Transmissions that overlap each count in full.
type Airtime struct {
	// Data is packets that a node sends for the first time, and Retransmissions
	// those that it sends again. Either is a Duplicate if a receiver had it already.
	Data            float64 `json:"data"`
	Duplicates      float64 `json:"duplicates"`
	Retransmissions float64 `json:"retransmissions"`
	// Acks includes the wait for MAC ACKs.
	Acks      float64 `json:"acks"`
	Probes    float64 `json:"probes"`
	LinkState float64 `json:"link_state"`
	// Headers includes the preamble of each frame that carries packets.
	Headers       float64 `json:"headers"`
	Collisions    float64 `json:"collisions"`
	OtherNetworks float64 `json:"other_networks"`
	// Backoff is when nobody sent although a card held a frame, and Idle when none did.
	Backoff float64 `json:"backoff"`
	Idle    float64 `json:"idle"`
}

// Share is one entry of the account.
type Share struct {
	Name  string
	Share float64
}

// Shares lists the account in its order.
func (a Airtime) Shares() []Share {
	return []Share{
		{"data", a.Data}, {"duplicates", a.Duplicates}, {"retransmissions", a.Retransmissions}, {"ACKs", a.Acks},
		{"probes", a.Probes}, {"link state", a.LinkState}, {"headers", a.Headers}, {"collisions", a.Collisions},
		{"backoff", a.Backoff}, {"idle", a.Idle}, {"other networks", a.OtherNetworks},
	}
}

// account sums seconds of airtime over the window.
type account struct {
	byUse                  [len(wire.Usage{})]float64
	duplicates, collisions float64
	stations               []stationAccount
	frames, packets        int
	quiet                  medium.Quiet
}

type stationAccount struct {
	frames, packets  int
	airtime, control float64
	busy             time.Duration
}

func (c *account) record(a *medium.Attempt[*frame]) {
	f, station := a.Payload, &c.stations[a.From]
	c.frames, c.packets = c.frames+1, c.packets+f.packets
	station.frames, station.packets = station.frames+1, station.packets+f.packets
	if a.Rate == mesh.Wired {
		return
	}
	usage, messages := f.usage, 0
	usage[wire.UseHeader] = max(0, usage[wire.UseHeader]-wire.Overhead)
	for _, size := range usage {
		messages += size
	}
	// A frame with packets would be sent anyway, so its other messages pay only
	// for their bytes. In any other frame they share the whole.
	airtime := a.Airtime.Seconds()
	perByte := airtime / float64(max(messages, 1))
	if f.packets > 0 || messages == 0 {
		perByte = 8e-6 / a.Rate.Mbps()
	}
	station.airtime += airtime
	station.control += perByte * float64(usage[wire.UseProbe]+usage[wire.UseLinkState])

	if a.Try > 1 {
		usage[wire.UseRetransmission], usage[wire.UseData] = usage[wire.UseRetransmission]+usage[wire.UseData], 0
	}
	clean := 1 - a.Collided
	for use, size := range usage {
		c.byUse[use] += clean * perByte * float64(size)
	}
	c.byUse[wire.UseHeader] += clean * max(0, airtime-perByte*float64(messages))
	c.byUse[wire.UseAck] += clean * a.AckTime.Seconds()
	c.collisions += a.Collided * (airtime + a.AckTime.Seconds())
	if f.charge = (charge{usage: usage, perByte: clean * perByte}); a.Repeated {
		c.recordDuplicate(&f.charge, messages)
	}
}

// charge is how a transmission's packets stand in the account. Which of them were
// duplicates shows only as each receiver's driver hands the frame over.
type charge struct {
	usage     wire.Usage
	perByte   float64
	duplicate int
}

// recordDuplicate counts the bytes that one receiver had already. The one that had most decides.
func (c *account) recordDuplicate(ch *charge, bytes int) {
	for _, use := range []wire.Use{wire.UseRetransmission, wire.UseData} {
		size := max(0, min(bytes-ch.duplicate, ch.usage[use]))
		ch.usage[use], ch.duplicate = ch.usage[use]-size, ch.duplicate+size
		c.byUse[use] = max(0, c.byUse[use]-ch.perByte*float64(size))
		c.duplicates += ch.perByte * float64(size)
	}
}

// settle takes the medium's totals. Called at both ends of the window, it leaves the difference.
func (c *account) settle(m *medium.Medium[*frame]) {
	quiet := m.Quiet()
	c.quiet = medium.Quiet{
		OtherNetworks: quiet.OtherNetworks - c.quiet.OtherNetworks,
		Backoff:       quiet.Backoff - c.quiet.Backoff, Idle: quiet.Idle - c.quiet.Idle,
	}
	for i := range c.stations {
		c.stations[i].busy = m.Stats(medium.Station(i)).Busy - c.stations[i].busy
	}
}

// sent returns the seconds for which radios sent.
func (c *account) sent() float64 {
	total := c.duplicates + c.collisions
	for _, seconds := range c.byUse {
		total += seconds
	}
	return total
}

func (c *account) shares() Airtime {
	total := c.sent() + (c.quiet.OtherNetworks + c.quiet.Backoff + c.quiet.Idle).Seconds()
	if total == 0 {
		return Airtime{Idle: 1}
	}
	headers := c.byUse[wire.UseHeader]
	for _, seconds := range c.byUse[wire.UseLinkState+1:] {
		headers += seconds
	}
	return Airtime{
		Data: c.byUse[wire.UseData] / total, Duplicates: c.duplicates / total,
		Retransmissions: c.byUse[wire.UseRetransmission] / total, Acks: c.byUse[wire.UseAck] / total,
		Probes: c.byUse[wire.UseProbe] / total, LinkState: c.byUse[wire.UseLinkState] / total,
		Headers: headers / total, Collisions: c.collisions / total, OtherNetworks: c.quiet.OtherNetworks.Seconds() / total,
		Backoff: c.quiet.Backoff.Seconds() / total, Idle: c.quiet.Idle.Seconds() / total,
	}
}
