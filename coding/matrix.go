package coding

import "slices"

// roundUp pads a length to whole vector registers, so that no tail is left
// to scalar code.
func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }

// matrix is rows of one length in one array.
type matrix struct {
	data   []byte
	stride int
}

func newMatrix(rows, stride int) matrix { return matrix{make([]byte, rows*stride), stride} }

func (m matrix) row(i int) []byte { return m.data[i*m.stride : (i+1)*m.stride : (i+1)*m.stride] }

// echelon is independent rows that each begin with a code vector. A row is one
// at its own pivot, and zero at the pivots of the rows before it.
type echelon struct {
	matrix
	pivots  []uint8
	scratch []byte
}

func newEchelon(rows matrix, capacity, head int) echelon {
	return echelon{matrix: rows, pivots: make([]uint8, 0, capacity), scratch: make([]byte, head)}
}

// eliminate clears row at every pivot.
func (e *echelon) eliminate(row []byte) {
	for i, pivot := range e.pivots {
		if c := row[pivot]; c != 0 {
			mulAdd(c, e.row(i)[:len(row)], row)
		}
	}
}

// pivot returns the pivot that a code vector would take, or -1 if the rows
// span it. What is left of the vector stays in scratch.
func (e *echelon) pivot(vector []byte) int {
	if len(e.pivots) >= len(vector) {
		return -1
	}
	clear(e.scratch[copy(e.scratch, vector):])
	e.eliminate(e.scratch)
	return slices.IndexFunc(e.scratch, func(c byte) bool { return c != 0 })
}

// accept takes in the next row, which must be eliminated already.
func (e *echelon) accept(row []byte, pivot int) {
	scale(inverse(row[pivot]), row)
	e.pivots = append(e.pivots, uint8(pivot))
}
