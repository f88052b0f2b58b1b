package soar

// ledgerSize is the span of packets that a flow has under way: the paper's bitmap.
const ledgerSize = 256

// ledger is what one node knows of a flow's packets from base on. Those before base
// are finished: delivered, or given up by the destination or the source.
type ledger struct {
	base, top seq
	// progress is how many packets the destination is known to be done with.
	progress seq
	// A packet's claim is the best rank at which anyone is known to have held it. A
	// holder lets go only for a strictly better claim than its own, so two nodes
	// never leave a packet to each other, however their ranks move.
	claims [ledgerSize]rank
}

// claim takes a packet from base to base+ledgerSize-1.
func (l *ledger) claim(s seq) rank {
	for ; l.top <= s; l.top++ {
		l.claims[l.top%ledgerSize] = unranked
	}
	return l.claims[s%ledgerSize]
}

// improve reports whether a rank is better than the packet's claim, and so replaces it.
func (l *ledger) improve(s seq, r rank) bool {
	if r >= l.claim(s) {
		return false
	}
	l.claims[s%ledgerSize] = r
	return true
}

func (l *ledger) finish(before seq) {
	l.base, l.top, l.progress = max(l.base, before), max(l.top, before), max(l.progress, before)
}

// merge takes in a better node's ACK, whose base is not past this ledger's.
func (l *ledger) merge(m *message) {
	for s, end := l.base, m.end(); s < end; s++ {
		if m.covers(s) {
			l.improve(s, m.rank)
		}
	}
}

// acknowledge fills in the ACK of a node of m's rank.
func (l *ledger) acknowledge(m *message, store *[maxBitmap]byte) {
	s := l.base
	for s < l.top && s-l.base < ledgerSize-1 && l.claim(s) <= m.rank {
		s++
	}
	m.base, m.run, m.bitmap = l.base, uint8(s-l.base), nil
	m.ahead = uint8(min(l.progress-l.base, 255))
	*store = [maxBitmap]byte{}
	for i := seq(0); s+i < l.top; i++ {
		if l.claim(s+i) <= m.rank {
			store[i/8] |= 1 << (i % 8)
			m.bitmap = store[:i/8+1]
		}
	}
}
