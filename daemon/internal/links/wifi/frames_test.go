package wifi_test

import (
	"testing"

	"github.com/soarmesh/soarmesh/internal/nettest"
)

func TestLongFramesNeedAKnownDriverOrTheSettingAndRoomInTheMTU(t *testing.T) {
	for _, c := range []struct {
		driver                      string
		setting, maxMTU, limit, mtu int
	}{
		{"ath9k", 0, 2304, 2304, 2303},
		{"ath9k", 0, 1600, 0, 1559},
		{"ath9k", 1560, 2304, 0, 1559},
		{"ath9k_htc", 0, 2304, 0, 1559},
		{"unheard_of", 0, 2304, 0, 1559},
		{"unheard_of", 2000, 2304, 2000, 1999},
		{"unheard_of", 2000, 1600, 0, 1559},
	} {
		f, want := newFake(), channel6
		f.driver, f.maxMTU, want.FrameLimit = c.driver, c.maxMTU, c.setting
		d, err := inspect(f, want)
		nettest.Must(t, err)
		nettest.Must(t, d.Keep(f, false).Fault)
		if f.socket.FrameLimit != c.limit || f.MTU != c.mtu {
			t.Errorf("%+v: got a limit of %d and an MTU of %d", c, f.socket.FrameLimit, f.MTU)
		}
		nettest.Must(t, d.Close())
		wantAsFound(t, f)
	}
}
