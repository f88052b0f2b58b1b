package soar

// ledgerSize is the span of packets that a flow has under way: the paper's bitmap.
const ledgerSize = 256

type entry struct {
	// claim is the best rank at which anyone is known to have answered for the
	// packet. A holder lets go only for a strictly better claim than its own, so
	// two nodes never leave a packet to each other, however their ranks move.
	claim rank
	// taken is set once this node has held the packet. It never takes it again,
	// so no packet loops, whatever the nodes' views.
	taken bool
}

// ledger is what one node knows of a flow's packets from base on. Those before base
// are finished: delivered, or given up by the destination or the source.
type ledger struct {
	base, top seq
	entries   [ledgerSize]entry
}

// at returns the entry of a packet from base to base+ledgerSize-1.
func (l *ledger) at(s seq) *entry {
	for ; l.top <= s; l.top++ {
		l.entries[l.top%ledgerSize] = entry{claim: unranked}
	}
	return &l.entries[s%ledgerSize]
}

func (l *ledger) finish(before seq) {
	l.base = max(l.base, before)
	l.top = max(l.top, l.base)
}

// merge takes in a better node's ACK, whose base is not past this ledger's.
func (l *ledger) merge(m *message) {
	for s, end := l.base, m.end(); s < end; s++ {
		if m.covers(s) {
			e := l.at(s)
			e.claim = min(e.claim, m.rank)
		}
	}
}

// acknowledge fills in the ACK of a node of m's rank.
func (l *ledger) acknowledge(m *message, store *[maxBitmap]byte) {
	s := l.base
	for s < l.top && s-l.base < ledgerSize-1 && l.entries[s%ledgerSize].claim <= m.rank {
		s++
	}
	m.base, m.run, m.bitmap = l.base, uint8(s-l.base), nil
	*store = [maxBitmap]byte{}
	for i := seq(0); s+i < l.top; i++ {
		if l.entries[(s+i)%ledgerSize].claim <= m.rank {
			store[i/8] |= 1 << (i % 8)
			m.bitmap = store[:i/8+1]
		}
	}
}
