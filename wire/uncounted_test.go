package wire

import (
	"testing"

	"github.com/soarmesh/soarmesh/mesh"
)

func TestAnUncountedFrameNamesItsRateByACodeThatIsNoRate(t *testing.T) {
	for code := range 256 {
		rate := mesh.Rate(code)
		if !rate.Valid() {
			continue
		}
		plain, uncounted := Header{Rate: rate}, Header{Rate: rate, Uncounted: true}
		if got, flag := rateOf(plain.rateByte()); got != rate || flag {
			t.Errorf("%v is read as %v, uncounted %v", rate, got, flag)
		}
		got, flag := rateOf(uncounted.rateByte())
		if got != rate || flag != CanUncount(rate) || flag && mesh.Rate(uncounted.rateByte()).Valid() {
			t.Errorf("%v, uncounted, has the code %d, and is read as %v, %v", rate, uncounted.rateByte(), got, flag)
		}
	}
}
