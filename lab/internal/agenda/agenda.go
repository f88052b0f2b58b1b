// Package agenda orders a fixed set of numbered timers, for event-driven models.
package agenda

import "github.com/soarmesh/soarmesh/mesh"

type timer struct {
	at mesh.Time
	id int
}

func (t timer) before(u timer) bool { return t.at < u.at || t.at == u.at && t.id < u.id }

// Agenda is a binary heap that can find each timer. It is written out because
// container/heap's interface calls would be the simulator's largest cost.
type Agenda struct {
	heap []timer
	// place holds one more than each timer's index in heap, or zero.
	place []int
}

// Next returns the earliest timer, the lowest number first, or mesh.Never.
func (a *Agenda) Next() (id int, at mesh.Time) {
	if len(a.heap) == 0 {
		return 0, mesh.Never
	}
	return a.heap[0].id, a.heap[0].at
}

// When returns the time of a timer, or mesh.Never.
func (a *Agenda) When(id int) mesh.Time {
	if id >= len(a.place) || a.place[id] == 0 {
		return mesh.Never
	}
	return a.heap[a.place[id]-1].at
}

// Set moves a timer. mesh.Never stops it.
func (a *Agenda) Set(id int, at mesh.Time) {
	for id >= len(a.place) {
		a.place = append(a.place, 0)
	}
	i, last := a.place[id]-1, len(a.heap)-1
	switch {
	case at != mesh.Never && i < 0:
		a.heap = append(a.heap, timer{})
		a.settle(last+1, timer{at, id})
	case at != mesh.Never:
		a.settle(i, timer{at, id})
	case i >= 0:
		moved := a.heap[last]
		a.heap, a.place[id] = a.heap[:last], 0
		if i < last {
			a.settle(i, moved)
		}
	}
}

// settle moves a hole up or down until t belongs in it.
func (a *Agenda) settle(hole int, t timer) {
	for hole > 0 && t.before(a.heap[(hole-1)/2]) {
		a.put(hole, a.heap[(hole-1)/2])
		hole = (hole - 1) / 2
	}
	for child := 2*hole + 1; child < len(a.heap); child = 2*hole + 1 {
		if child+1 < len(a.heap) && a.heap[child+1].before(a.heap[child]) {
			child++
		}
		if !a.heap[child].before(t) {
			break
		}
		a.put(hole, a.heap[child])
		hole = child
	}
	a.put(hole, t)
}

func (a *Agenda) put(i int, t timer) { a.heap[i], a.place[t.id] = t, i+1 }
