package daemon

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/mesh"
)

// faults are what a driver gets wrong.
type faults struct {
	noEcho, earlyEcho, mute bool
	// rate, if set, is used whatever is asked.
	rate mesh.Rate
	// mangle turns a sent frame into those that arrive.
	mangle func(frame []byte) [][]byte
	// flags is the radiotap Flags field of the frames that arrive.
	flags byte
}

// testRadio is a radiotap TAP whose frames reach its peers, unless a fault says otherwise.
type testRadio struct {
	machine *machine
	number  int

	mu      sync.Mutex
	tap     *os.File
	peers   []*testRadio
	faults  faults
	longest int
}

func (m *machine) addRadio() *testRadio {
	r := &testRadio{machine: m, number: m.radios}
	m.radios++
	r.plug()
	m.t.Cleanup(r.unplug)
	return r
}

func (r *testRadio) locked(f func()) { r.mu.Lock(); defer r.mu.Unlock(); f() }
func (r *testRadio) play(f faults)   { r.locked(func() { r.faults = f }) }
func (r *testRadio) unplug()         { r.locked(func() { _ = r.tap.Close() }) }
func (r *testRadio) write(b []byte)  { r.locked(func() { _, _ = r.tap.Write(b) }) }

func (r *testRadio) plug() {
	var tap *os.File
	r.machine.must(func() (err error) {
		tap, err = nettest.RadiotapTAP(fmt.Sprint("radio", r.number), r.machine.id(r.number))
		return err
	})
	r.locked(func() { r.tap = tap })
	go func() {
		buffer := make([]byte, 4096)
		for n, err := tap.Read(buffer); err == nil; n, err = tap.Read(buffer) {
			if p, err := radiotap.Parse(buffer[:n]); err == nil {
				r.transmit(p)
			}
		}
	}()
}

func join(a, b *testRadio) {
	a.locked(func() { a.peers = append(a.peers, b) })
	b.locked(func() { b.peers = append(b.peers, a) })
}

func (r *testRadio) transmit(p radiotap.Packet) {
	var f faults
	var peers []*testRadio
	r.locked(func() { f, peers, r.longest = r.faults, r.peers, max(r.longest, len(p.Frame)) })
	echo := slices.Concat([]byte{0, 0, 10, 0, 0, 0x80, 0, 0, 0, 0}, p.Frame)
	if f.rate != 0 {
		p.Rate = f.rate
	}
	if f.earlyEcho {
		r.write(echo)
	}
	time.Sleep(p.Rate.Airtime(len(p.Frame)))
	frames := [][]byte{p.Frame}
	if f.mangle != nil {
		frames = f.mangle(slices.Clone(p.Frame))
	}
	header := []byte{0, 0, 11, 0, 0x26, 0, 0, 0, f.flags, byte(p.Rate), 0xce}
	if index, ok := p.Rate.MCS(); ok {
		header = []byte{0, 0, 13, 0, 0x22, 0, 0x08, 0, f.flags, 0xce, 0x02, 0, index}
	}
	for _, peer := range peers {
		for _, frame := range frames {
			if !f.mute {
				peer.write(slices.Concat(header, frame))
			}
		}
	}
	if !f.noEcho && !f.earlyEcho {
		r.write(echo)
	}
}

const oneRadio = "--interface radio0 --rate 6"

// chain starts machines 1 to n in a line, the first with a faulty driver.
func chain(t *testing.T, n int, f faults) (machines []*machine, radios []*testRadio) {
	t.Parallel()
	for i := range n {
		m := newMachine(t, i+1)
		machines, radios = append(machines, m), append(radios, m.addRadio())
		if i > 0 {
			join(radios[i-1], radios[i])
		}
	}
	radios[0].play(f)
	for _, m := range machines {
		m.start(oneRadio)
	}
	return machines, radios
}
