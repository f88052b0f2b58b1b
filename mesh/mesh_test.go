package mesh

import (
	"strings"
	"testing"
	"time"
)

func TestAirtimeFollowsTheStandardsArithmetic(t *testing.T) {
	// A frame of 1,500 bytes with its FCS, and a MAC ACK of 14.
	for _, c := range []struct {
		rate       Rate
		size, want int
	}{
		{Rate1, 1496, 12192}, {Rate5_5, 1496, 2374}, {Rate11, 1496, 1283},
		{Rate6, 1496, 2024}, {Rate54, 1496, 244}, {Rate6, 10, 44}, {Rate1, 10, 304},
		{MCS(0), 1496, 1888}, {MCS(7), 1496, 224}, {MCS(15), 1496, 136},
		{MCS(0).Widened(), 1496, 928}, {MCS(7).Widened(), 1496, 128}, {MCS(15).Widened(), 1496, 88},
	} {
		if got := c.rate.Airtime(c.size); got != time.Duration(c.want)*time.Microsecond {
			t.Errorf("%d bytes at %v take %v, want %d µs", c.size, c.rate, got, c.want)
		}
	}
}

func TestEveryValidRateSurvivesText(t *testing.T) {
	valid := 0
	for i := range 256 {
		if r := Rate(i); r.Valid() {
			valid++
			var back Rate
			if text, _ := r.MarshalText(); back.UnmarshalText(text) != nil || back != r {
				t.Errorf("%v came back as %v", r, back)
			}
		} else if r.Cost(100) <= 0 {
			t.Errorf("rate byte %d, which a frame can carry, costs %v", i, r.Cost(100))
		}
	}
	if valid != 4+8+2*32+1 {
		t.Errorf("%d valid rates", valid)
	}
}

func TestABadRateListsTheGoodOnes(t *testing.T) {
	for _, text := range []string{"", "7", "mcs32", "mcs-1", "mcs7/80", "6/40", "NaN", "wired"} {
		if _, err := ParseRate(text); err == nil || !strings.Contains(err.Error(), "mcs0 to mcs31") {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestConsecutiveAddressesHaveDistinctTags(t *testing.T) {
	for _, stride := range []NodeID{1, 1 << 8} {
		seen := map[Tag]bool{}
		for i := range NodeID(2048) {
			seen[(0x020000000000 + i*stride).Tag()] = true
		}
		if len(seen) != 2048 {
			t.Errorf("stride %d gives %d tags", stride, len(seen))
		}
	}
}

func FuzzText(f *testing.F) {
	f.Add("5.5")
	f.Add("MCS7")
	f.Add("02:00:00:00:01:00")
	f.Fuzz(func(t *testing.T, text string) {
		if r, err := ParseRate(text); err == nil && !r.Valid() {
			t.Errorf("%q gives the invalid rate %d", text, r)
		}
		if id, err := ParseNodeID(text); err == nil {
			if back, err := ParseNodeID(id.String()); err != nil || back != id {
				t.Errorf("%v came back as %v, %v", id, back, err)
			}
		}
	})
}
