package ratecontrol

import (
	"testing"
	"time"
)

func TestPaperRTOIsSRTTPlusFourRTTVAR(t *testing.T) {
	var r RTT
	if got := r.Timeout(30 * time.Millisecond); got != 30*time.Millisecond {
		t.Errorf("initially %v", got)
	}
	r.Sample(16 * time.Millisecond)
	r.Sample(32 * time.Millisecond)
	// SRTT = 16 + 16/8 and RTTVAR = 8 + (16-8)/4.
	if got := r.Timeout(0); got != (18+4*10)*time.Millisecond {
		t.Errorf("got %v", got)
	}
}

func afterOneInterval(sent int, acknowledged uint32) int {
	var w IntervalWindow
	w.Open(0)
	for range sent {
		w.Sent(0)
	}
	w.Acknowledged(ms(100), acknowledged)
	return w.Open(ms(200))
}

func TestPaperWindowIsAtLeastMin(t *testing.T) {
	if got := afterOneInterval(10, 3); got != intervalMinimum {
		t.Errorf("got %d", got)
	}
}

func TestPaperWindowIsTheAcknowledgedPlusIncr(t *testing.T) {
	if got := afterOneInterval(40, 30); got != 30+intervalIncr {
		t.Errorf("got %d", got)
	}
}

func TestPaperWindowGainsCreditForWhatWasNotSent(t *testing.T) {
	if got := afterOneInterval(22, 30); got != 30+intervalIncr+8 {
		t.Errorf("got %d", got)
	}
}

func TestFlightWindowFollowsTheDeliveryRate(t *testing.T) {
	w := FlightWindow{Horizon: 200 * time.Millisecond, Increment: 16, Limit: 100}
	for i := range 600 {
		w.Sent(ms(5 * i))
		w.Acknowledged(ms(5*i), uint32(i))
	}
	if got := w.Size(); got != 16+200/5 {
		t.Errorf("window %d at 200 packets a second", got)
	}
}

func TestFlightWindowReopensWhenEveryPacketIsLost(t *testing.T) {
	w := FlightWindow{Horizon: 200 * time.Millisecond, Increment: 16, Limit: 100}
	for w.Open(0) > 0 {
		w.Sent(0)
	}
	if before, after := w.Open(w.Reopens()-1), w.Open(w.Reopens()); before != 0 || after != 16 {
		t.Errorf("open %d, then %d", before, after)
	}
}
