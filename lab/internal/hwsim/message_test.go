package hwsim

import (
	"bytes"
	"testing"

	"github.com/soarmesh/soarmesh/mesh"
)

func frameMessage(frequency uint32, index, rateFlags byte) []byte {
	var m batch
	m.begin(30, 0, cmdFrame)
	m.put(attrTransmitter, []byte{2, 0, 0, 0, 0, 7})
	m.put(attrFrame, bytes.Repeat([]byte{9}, 25))
	m.put32(attrFlags, flagNoAck)
	m.put32(attrFrequency, frequency)
	m.put(attrTxInfo, []byte{index, 1})
	m.put(attrTxInfoFlags, native.AppendUint16([]byte{index}, uint16(rateFlags)))
	return m.b
}

func TestRatesFollowTheBand(t *testing.T) {
	for _, c := range []struct {
		frequency    Frequency
		index, flags byte
		sent         mesh.Rate
		heard        uint32
	}{
		{2412, 0, 0, mesh.Rate1, 0},
		{2412, 3, 0, mesh.Rate11, 3},
		{2412, 4, 0, mesh.Rate6, 4},
		{5180, 0, 0, mesh.Rate6, 0},
		{5180, 200, 0, mesh.Rate6, 0},
		{2412, 0, rateIsMCS, mesh.MCS(0), 4},
		{2412, 7, rateIsMCS, mesh.MCS(7), 11},
	} {
		f, ok := parseFrame(frameMessage(uint32(c.frequency), c.index, c.flags)[16:])
		if !ok || f.Rate != c.sent || f.Radio[5] != 7 || len(f.Data) != 25 || f.WantsAck() {
			t.Errorf("%+v: got %+v", c, f)
		}
		if got := c.frequency.rateIndex(c.sent); got != c.heard {
			t.Errorf("%+v: heard at index %d", c, got)
		}
	}
}

func TestAChainReportsTheTriesMade(t *testing.T) {
	chain := parseChain(2412, []byte{11, 2, 8, 3, 4, 2, noRate, 0}, nil)
	upTo := func(fastest mesh.Rate) Chain {
		return chain.Until(func(r mesh.Rate) bool { return r <= fastest })
	}
	for name, c := range map[string]struct {
		made Chain
		want [8]byte
	}{
		"at once":     {upTo(mesh.Rate54), [8]byte{11, 1, noRate, 0, noRate, 0, noRate, 0}},
		"second rate": {upTo(mesh.Rate24), [8]byte{11, 2, 8, 1, noRate, 0, noRate, 0}},
		"never":       {upTo(0), [8]byte{11, 2, 8, 3, 4, 2, noRate, 0}},
		"one rate":    {chain.First(7), [8]byte{11, 7, noRate, 0, noRate, 0, noRate, 0}},
	} {
		if got := c.made.pairs(); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func FuzzMessages(f *testing.F) {
	f.Add(frameMessage(2412, 4, 0))
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, body := range messages(b) {
			if frame, ok := parseFrame(body); ok && (!frame.Rate.Valid() || len(frame.Data) < minFrame) {
				t.Errorf("accepted %+v", frame)
			}
		}
	})
}
