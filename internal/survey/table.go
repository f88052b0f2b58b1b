package survey

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// The sizes besides the plan's: about an ACK's, and one between.
	shortFrame, middleFrame = 128, 600
	// fullSize is the place of the full frame among the sizes.
	fullSize = 2
	// Each rate and size is tried once in a round, so that all meet the same fading.
	maxRounds = 200
	// leastGap lets a trial leave and echo before the next.
	leastGap = 8 * time.Millisecond
	// A train's trials are spread over at most trainTime, so that the far node keeps its record.
	trainTime = time.Second
	// A rate is usable if it delivers this share of full frames.
	usableDelivery = 0.5
)

// table measures the delivery at each rate and size.
type table struct {
	rows []Row
	// heard counts, for each rate asked, the rates that the far driver reported.
	heard map[mesh.Rate]map[mesh.Rate]int
	// imposed is set if the driver has only one.
	imposed mesh.Rate
	// planned counts the trials so far, which go gap apart.
	planned int
	gap     time.Duration

	signalSum, signals int
}

func newTable(rates []mesh.Rate, plan Plan) table {
	sizes := []int{shortFrame, middleFrame, plan.FullFrame}
	if plan.LongFrame > plan.FullFrame {
		sizes = append(sizes, plan.LongFrame)
	}
	t := table{heard: map[mesh.Rate]map[mesh.Rate]int{}}
	for _, rate := range slices.Compact(slices.SortedFunc(slices.Values(rates), bySpeed)) {
		row := Row{Rate: rate}
		for _, size := range sizes {
			row.Sizes = append(row.Sizes, Cell{Bytes: size})
		}
		t.rows, t.heard[rate] = append(t.rows, row), map[mesh.Rate]int{}
	}
	return t
}

func bySpeed(a, b mesh.Rate) int { return cmp.Or(cmp.Compare(a.Mbps(), b.Mbps()), cmp.Compare(a, b)) }

// next returns the next train and its gap, or none when a round ends with no time left.
func (t *table) next(left time.Duration) (trials []trial, gap time.Duration) {
	cells := len(t.rows) * len(t.rows[0].Sizes)
	if t.planned == 0 {
		t.gap = max(leastGap, left/time.Duration(maxRounds*cells))
	}
	for len(trials) < maxTrain && time.Duration(len(trials))*t.gap < trainTime {
		late := time.Duration(len(trials))*t.gap >= left
		if t.planned > 0 && t.planned%cells == 0 && (late || t.planned == maxRounds*cells) {
			break
		}
		row := t.rows[t.planned%len(t.rows)]
		trials = append(trials, trial{rate: row.Rate, size: row.Sizes[t.planned%cells/len(t.rows)].Bytes})
		t.planned++
	}
	return trials, t.gap
}

func (t *table) row(rate mesh.Rate) *Row {
	return &t.rows[slices.IndexFunc(t.rows, func(r Row) bool { return r.Rate == rate })]
}

func (t *table) cell(of trial) *Cell {
	cells := t.row(of.rate).Sizes
	return &cells[slices.IndexFunc(cells, func(c Cell) bool { return c.Bytes == of.size })]
}

func (t *table) take(trials []trial, arrivals []arrival) {
	for _, sent := range trials {
		t.cell(sent).Sent++
	}
	for _, a := range arrivals {
		sent := trials[a.index]
		t.cell(sent).Heard++
		if a.signal != 0 {
			t.signalSum, t.signals = t.signalSum+int(a.signal), t.signals+1
		}
		if votes, row := t.heard[sent.rate], t.row(sent.rate); a.rate != 0 {
			if votes[a.rate]++; votes[a.rate] > votes[row.HeardAs] {
				row.HeardAs = a.rate
			}
		}
	}
}

func (t *table) heardAs(asked mesh.Rate) mesh.Rate { return t.row(asked).HeardAs }

func (t *table) signal() wire.Signal {
	return wire.Signal(math.Round(float64(t.signalSum) / float64(max(t.signals, 1))))
}

// findImposed notes the one rate that the driver uses whatever it is asked for, if it does so.
func (t *table) findImposed() {
	var imposed mesh.Rate
	for _, row := range t.rows {
		if row.HeardAs != 0 && row.HeardAs != row.Rate {
			imposed = row.HeardAs
		}
	}
	// The far node takes a legacy rate for the HT rate just above it, which some drivers cannot name.
	const justAbove = 1.25
	if imposed == 0 || slices.ContainsFunc(t.rows, func(r Row) bool {
		_, ht := r.HeardAs.MCS()
		mistaken := ht && r.HeardAs.Mbps() >= imposed.Mbps() && r.HeardAs.Mbps() <= justAbove*imposed.Mbps()
		return r.HeardAs != 0 && r.HeardAs != imposed && !mistaken
	}) {
		return
	}
	t.imposed = imposed
	for i := range t.rows {
		if t.rows[i].HeardAs != 0 {
			t.rows[i].HeardAs = imposed
		}
	}
}

// airRates gives the rate that a frame really has, for the one asked.
type airRates func(asked mesh.Rate) mesh.Rate

// usable returns the rates that a burst can be timed at, fastest first.
func (t *table) usable(air airRates) (rates []mesh.Rate) {
	for _, row := range t.rows {
		if row.Sizes[fullSize].Delivery() >= usableDelivery {
			rates = append(rates, row.Rate)
		}
	}
	slices.SortStableFunc(rates, func(a, b mesh.Rate) int { return cmp.Compare(air(a).Cost(leastTrial), air(b).Cost(leastTrial)) })
	return rates
}

// best returns the rate that delivers the most full frames in a second, or zero if none delivers any.
func (t *table) best(air airRates) (best mesh.Rate) {
	most := 0.0
	for _, row := range t.rows {
		cell := row.Sizes[fullSize]
		frames := cell.Delivery() / air(row.Rate).Cost(cell.Bytes).Seconds()
		if frames > most || frames == most && frames > 0 && air(row.Rate) == row.Rate {
			best, most = row.Rate, frames
		}
	}
	return best
}
