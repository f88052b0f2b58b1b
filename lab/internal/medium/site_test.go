package medium

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// event is something that a host saw of a numbered frame.
type event struct {
	at    time.Duration
	frame int
}

// hosts records what reaches them.
type hosts struct {
	*Medium[int]
	heard, done []event
	rates       map[mesh.Rate]int
	freed       int
}

func newHosts(t *testing.T, spec string, options Options) *hosts {
	h := &hosts{rates: map[mesh.Rate]int{}}
	h.Medium = New(load(t, spec), options, h)
	return h
}

func load(t *testing.T, spec string) *topology.Topology {
	top, err := topology.Load(spec)
	if err != nil {
		t.Fatal(err)
	}
	return top
}

func (h *hosts) Aired(_ mesh.Time, a *Attempt[int]) { h.rates[a.Rate]++ }
func (h *hosts) Freed(int)                          { h.freed++ }

func (h *hosts) Heard(now mesh.Time, _ Station, f Frame[int], _ Reception) {
	h.heard = append(h.heard, event{time.Duration(now), f.Payload})
}

func (h *hosts) Done(now mesh.Time, _ Station, f Frame[int], _ Outcome) {
	h.done = append(h.done, event{time.Duration(now), f.Payload})
}

// broadcasts returns the kb/s that a node hears of senders that never pause, as ns-3 counts them.
func broadcasts(top *topology.Topology, options Options, receiver Station, senders ...Station) (kbps float64) {
	const payload, headers, seconds = 1400, 32, 10
	r := &rig{refill: true, heard: make(map[[2]Station]int)}
	r.Medium = New(top, options, r)
	for _, s := range senders {
		r.Submit(0, s, Frame[int]{To: Broadcast, Size: payload + headers, Rate: mesh.Rate6})
	}
	r.runFor(seconds * time.Second)
	for _, s := range senders {
		kbps += r.count(s, receiver) * payload * 8 / 1000 / seconds
	}
	return kbps
}

func still(t *testing.T, site topology.Site, positions ...mesh.Position) *topology.Topology {
	site.Coherence = time.Second
	top, err := site.Place("test", positions)
	if err != nil {
		t.Fatal(err)
	}
	return top
}

// The figures are ns-3 3.37's.
func TestBroadcastsOnASiteMatchNS3(t *testing.T) {
	for senders, want := range map[int]float64{1: 5484, 2: 5230, 4: 4637, 8: 3528} {
		positions, stations := []mesh.Position{{}}, []Station(nil)
		for i := range senders {
			y, x := math.Sincos(2 * math.Pi * float64(i) / float64(senders))
			positions, stations = append(positions, mesh.Position{X: 100 * x, Y: 100 * y}), append(stations, Station(i+1))
		}
		top := still(t, topology.Site{SNR100: 27, Beta: 3.3}, positions...)
		near(t, fmt.Sprint(senders, " senders"), broadcasts(top, Options{}, 0, stations...), want, 0.1)
	}
	hidden := still(t, topology.Site{SNR100: 10, Beta: 3.3}, mesh.Position{}, mesh.Position{X: -100}, mesh.Position{X: 100})
	lone, pair := broadcasts(hidden, Options{}, 0, 1), broadcasts(hidden, Options{}, 0, 1, 2)
	if t.Logf("a hidden pair delivers %.0f kb/s, and one of them %.0f", pair, lone); pair >= lone/10 {
		t.Error("the hidden pair hardly collides")
	}
}

func TestAStrongerFrameSurvivesAHiddenOne(t *testing.T) {
	top := still(t, topology.Site{SNR100: 4, Beta: 3.3}, mesh.Position{}, mesh.Position{X: -40}, mesh.Position{X: 100})
	near(t, "goodput", broadcasts(top, Options{}, 0, 1, 2), 5484, 0.01)
}

func TestFadingHasItsDeviationAndCoherence(t *testing.T) {
	top := load(t, "street")
	f := newField(top, 1)
	f.setSite(0, top.Site)
	var snrs []float64
	for i := range 5000 {
		f.advance(mesh.Time(i) * mesh.Time(top.Site.Coherence))
		if snrs = append(snrs, f.snr(1, 2)); f.snr(1, 2) != f.snr(2, 1) {
			t.Fatal("a link fades differently each way")
		}
	}
	mean, deviation := stat.MeanStdDev(snrs, nil)
	near(t, "mean", mean, 14, 0.02)
	near(t, "deviation", deviation, 3, 0.05)
	near(t, "correlation", stat.Correlation(snrs[1:], snrs[:len(snrs)-1], nil), 1/math.E, 0.1)
}

func TestTheCardAggregatesAndDeliversInOrder(t *testing.T) {
	const frames = 4000
	h := newHosts(t, "street", Options{})
	for sent := 0; sent < frames || h.Queued(0) > 0; h.Advance(h.now.Add(time.Millisecond)) {
		for ; sent < frames && h.Queued(0) < 100; sent++ {
			h.Submit(h.now, 0, Frame[int]{To: 1, Size: 1500, Aggregate: true, Payload: sent})
		}
	}
	for i := 1; i < len(h.heard); i++ {
		if h.heard[i].frame <= h.heard[i-1].frame {
			t.Fatalf("frame %d came after %d", h.heard[i].frame, h.heard[i-1].frame)
		}
	}
	if len(h.heard) < frames*99/100 || len(h.done) != frames || h.freed != frames {
		t.Errorf("of %d frames, %d were heard, %d done and %d freed", frames, len(h.heard), len(h.done), h.freed)
	}
	alone := mesh.MCS(2).Cost(1500) + AckTime(mesh.MCS(2))
	if each := time.Duration(h.now) / frames; each >= alone || h.rates[mesh.MCS(2)] < frames*9/10 {
		t.Errorf("a frame took %v, against %v alone, at the rates %v", each, alone, h.rates)
	}
}

func TestVoiceGoesAheadOfOtherData(t *testing.T) {
	h := newHosts(t, "strong", Options{})
	for i, class := range []Class{BestEffort, Video, Voice, BestEffort} {
		h.Submit(0, 0, Frame[int]{To: 1, Size: 200, Class: class, Aggregate: true, Payload: i})
	}
	h.Advance(mesh.Time(time.Second))
	if !slices.EqualFunc(h.heard, []int{2, 1, 0, 3}, func(e event, want int) bool { return e.frame == want }) {
		t.Errorf("heard %v", h.heard)
	}
}

func TestOtherNetworksTakeTheirShare(t *testing.T) {
	for _, spec := range []string{"strong", "chain:hops=1"} {
		near(t, spec, broadcasts(load(t, spec), Options{OtherNetworks: 0.3}, 1, 0), 0.7*5484, 0.04)
	}
}

func TestDriverProfiles(t *testing.T) {
	const us, ms, never = time.Microsecond, time.Millisecond, -1
	fast, slow := mesh.Rate54.Airtime(1000), mesh.Rate6.Airtime(1000)
	for name, want := range map[string]struct {
		heard, echo time.Duration
		ofHundred   int
	}{
		"ideal":      {fast, fast, 100},
		"pci":        {fast + 250*us, fast, 100},
		"usb":        {fast + 2*ms, ms, 100},
		"late-echo":  {fast + 2*ms, fast + 3*ms, 100},
		"no-echo":    {fast + 2*ms, never, 64},
		"fixed-rate": {slow + 2*ms, ms, 100},
	} {
		driver, _ := DriverNamed(name)
		h := newHosts(t, "chain:hops=1", Options{Driver: driver})
		frame := Frame[int]{To: Broadcast, Size: 1000, Rate: mesh.Rate54, Injected: true}
		const start = time.Second
		h.Submit(mesh.Time(start), 0, frame)
		h.Advance(mesh.Time(2 * start))
		// The frame waits for the next slot.
		at := func(events []event, want time.Duration) bool {
			return want == never && len(events) == 0 || len(events) == 1 && (events[0].at-start-want).Abs() < 9*us
		}
		if !at(h.heard, want.heard) || !at(h.done, want.echo) {
			t.Errorf("%s: heard %v and echoed %v; want %v and %v after %v", name, h.heard, h.done, want.heard, want.echo, start)
		}
		h.heard, h.freed = nil, 0
		for range 100 {
			h.Submit(h.now, 0, frame)
		}
		if h.Advance(mesh.Time(3 * start)); len(h.heard) != want.ofHundred || h.freed != 100 {
			t.Errorf("%s: of a burst of 100, %d were heard and %d freed", name, len(h.heard), h.freed)
		}
	}
}

func TestPCIHoldsABurstForTwoMillisecondsAtMost(t *testing.T) {
	driver, _ := DriverNamed("pci")
	h := newHosts(t, "chain:hops=1", Options{Driver: driver})
	for range 40 {
		h.Submit(0, 0, Frame[int]{To: Broadcast, Size: 100, Rate: mesh.Rate54, Injected: true})
	}
	h.Advance(mesh.Time(time.Second))
	if held := h.heard[0].at - h.done[0].at; held != 2*time.Millisecond || h.heard[5].at != h.heard[0].at {
		t.Errorf("the first frame was held for %v: %v", held, h.heard)
	}
}
