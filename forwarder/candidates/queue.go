package candidates

import "github.com/soarmesh/soarmesh/linkstate"

// queue is a heap of nodes whose keys can change. Ties go to the lower index.
// container/heap would allocate on every push.
type queue struct {
	items []queued
	// place is one more than a node's position in items, or zero.
	place []int32
}

type queued struct {
	key  float64
	node linkstate.Index
}

func (a queued) before(b queued) bool { return a.key < b.key || a.key == b.key && a.node < b.node }

func newQueue(nodes int) queue {
	return queue{items: make([]queued, 0, nodes), place: make([]int32, nodes)}
}

func (q *queue) empty() bool { return len(q.items) == 0 }

// lower adds a node, or lowers its key if the new one is lower.
func (q *queue) lower(node linkstate.Index, key float64) {
	item, i := queued{key, node}, int(q.place[node])-1
	if i < 0 {
		i = len(q.items)
		q.items = append(q.items, item)
	} else if key >= q.items[i].key {
		return
	}
	for ; i > 0 && item.before(q.items[(i-1)/2]); i = (i - 1) / 2 {
		q.put(i, q.items[(i-1)/2])
	}
	q.put(i, item)
}

func (q *queue) pop() (linkstate.Index, float64) {
	top, n := q.items[0], len(q.items)-1
	item := q.items[n]
	q.items = q.items[:n]
	if n > 0 {
		i := 0
		for child := 1; child < n; i, child = child, 2*child+1 {
			if child+1 < n && q.items[child+1].before(q.items[child]) {
				child++
			}
			if !q.items[child].before(item) {
				break
			}
			q.put(i, q.items[child])
		}
		q.put(i, item)
	}
	q.place[top.node] = 0
	return top.node, top.key
}

func (q *queue) put(i int, item queued) {
	q.items[i] = item
	q.place[item.node] = int32(i + 1)
}
