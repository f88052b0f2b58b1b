package daemon

import (
	"net"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/mesh"
)

// The faults of a radio's controls (mode, channel, rfkill, a second interface)
// are played in package wifi, since a TAP has none.

func TestDriverIgnoresTheRate(t *testing.T) {
	m, _ := chain(t, 2, faults{rate: mesh.Rate1})
	m[0].reach("10.77.0.2")
	m[0].await("neighbors", "hears us at 1")
	m[0].awaitLog("the driver ignores the rate asked for: neighbours hear 1,")
}

func TestDriverRepeatsFramesAndRewritesTheirSequenceNumbers(t *testing.T) {
	m, _ := chain(t, 2, faults{mangle: func(frame []byte) [][]byte {
		frame[2], frame[22], frame[23] = 44, 0, 0
		retry := slices.Clone(frame)
		retry[1] |= 0x08
		return [][]byte{frame, retry, retry}
	}})
	m[0].reach("10.77.0.2")
	before := m[1].status().Counters
	for range 10 {
		nettest.Must(t, m[0].ping("10.77.0.2", 100, patience))
	}
	if after := m[1].status().Counters; after.PacketsDelivered-before.PacketsDelivered != 10 || after.DroppedFrames["replayed"] < 20 {
		t.Errorf("10 packets took the counters from %+v to %+v", before, after)
	}
}

func TestFramesStayWithinTheFrameLimit(t *testing.T) {
	t.Parallel()
	m := []*machine{newMachine(t, 1), newMachine(t, 2)}
	radios := []*testRadio{m[0].addRadio(), m[1].addRadio()}
	join(radios[0], radios[1])
	m[0].configure("[[interface]]\nname = 'radio0'\nframe_limit = 1560")
	m[0].start(oneRadio)
	m[1].start(oneRadio)
	m[0].reach("10.77.0.2")
	if short, long := m[0].status().Interfaces[0].FrameLimit, m[1].status().Interfaces[0].FrameLimit; short != 1560 || long != 2304 {
		t.Errorf("the limits are %d and %d", short, long)
	}
	nettest.Must(t, m[0].ping("10.77.0.2", 1400-28, patience))
	nettest.Must(t, m[0].ping("10.77.0.2", 2000, patience))
	radios[0].locked(func() {
		if radios[0].longest <= 1400 || radios[0].longest > 1560 {
			t.Errorf("the longest frame had %d bytes", radios[0].longest)
		}
	})
}

func TestFCSIsPresentButNotFlagged(t *testing.T) {
	m, _ := chain(t, 2, faults{mangle: func(frame []byte) [][]byte { return [][]byte{append(frame, "FCS!"...)} }})
	m[0].reach("10.77.0.2")
}

func TestFCSIsFlaggedButNotPresent(t *testing.T) {
	m, _ := chain(t, 2, faults{flags: 0x10})
	m[0].reach("10.77.0.2")
}

func TestCorruptFramesArriveUnflagged(t *testing.T) {
	m, _ := chain(t, 2, faults{mangle: func(frame []byte) [][]byte {
		corrupt := slices.Clone(frame)
		corrupt[len(corrupt)-20] ^= 1
		return [][]byte{corrupt, frame[:len(frame)/2], frame}
	}})
	m[0].reach("10.77.0.2")
	if dropped := m[1].status().Counters.DroppedFrames; dropped["corrupt"] == 0 || dropped["truncated"] == 0 {
		t.Errorf("counted %v", dropped)
	}
}

func TestRadioHearsOthersButIsNeverHeard(t *testing.T) {
	m, radios := chain(t, 2, faults{mute: true})
	m[0].await("doctor", "it hears others, and is never heard")
	m[0].awaitLog("regulatory domain")
	radios[0].play(faults{})
	m[0].reach("10.77.0.2")
}

func TestSelectorRefusesTheMesh(t *testing.T) {
	m, _ := chain(t, 2, faults{})
	m[0].configure("selector = 'por'\nposition = {x = 0, y = 0}\n")
	m[0].reload()
	m[0].reach("10.77.0.2")
	m[0].await("doctor", `("n2") has no position`)
	m[0].awaitLog("give every node one")
}

func TestDriverNeverEchoes(t *testing.T) {
	m, _ := chain(t, 2, faults{noEcho: true})
	m[0].reach("10.77.0.2")
	m[0].await("status", "no-echo")
}

func TestDriverEchoesEarly(t *testing.T) {
	// At 1 Mb/s even a loaded machine returns the echo well before the frame's end.
	t.Parallel()
	a, b := newMachine(t, 1), newMachine(t, 2)
	early := a.addRadio()
	join(early, b.addRadio())
	early.play(faults{earlyEcho: true})
	a.start("--interface radio0 --rate 1")
	b.start(oneRadio)
	eventually(t, func() error {
		for range 8 {
			a.reach("10.77.0.2")
		}
		return contains(string(a.status().Interfaces[0].Pacing), "early-echo")
	})
}

func TestAnotherProgramTakesTheInterfaceDown(t *testing.T) {
	m, _ := chain(t, 2, faults{})
	m[0].reach("10.77.0.2")
	m[0].must(func() error { return netlink.LinkSetDown(named("radio0")) })
	m[0].await("doctor", "another program took the interface down")
	m[0].reach("10.77.0.2")
}

func TestAdapterVanishesAndReturns(t *testing.T) {
	m, radios := chain(t, 2, faults{})
	m[0].reach("10.77.0.2")
	tun := m[0].link("soar0").Index
	radios[0].unplug()
	m[0].await("doctor", "the interface has vanished")
	radios[0].plug()
	returned := time.Now()
	m[0].reach("10.77.0.2")
	t.Log("traffic flowed again after", time.Since(returned))
	if m[0].link("soar0").Index != tun {
		t.Error("soar0 was made anew")
	}
}

func named(name string) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}
}

// link returns nil if there is no such interface.
func (m *machine) link(name string) (attrs *netlink.LinkAttrs) {
	_ = m.Do(func() error {
		link, err := netlink.LinkByName(name)
		if err == nil {
			attrs = link.Attrs()
		}
		return err
	})
	return attrs
}

func (m *machine) wantUntouched() {
	m.t.Helper()
	if r := m.link("radio0"); m.link("soar0") != nil || r.MTU != 1500 || r.Flags&net.FlagUp != 0 {
		m.t.Errorf("left behind: soar0 %v, and radio0 with MTU %d and flags %v", m.link("soar0") != nil, r.MTU, r.Flags)
	}
}
