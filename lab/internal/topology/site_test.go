package topology

import (
	"encoding/csv"
	"math"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

func loadSite(t *testing.T, spec string) *Topology {
	top, err := Load(spec)
	if err != nil {
		t.Fatal(err)
	}
	return top
}

func TestDeliveryFollowsNS3(t *testing.T) {
	file, err := os.Open("../../../../shared/data/ns3-snr-thresholds.csv")
	if err != nil {
		t.Skipf("the public data is not beside the repository: %v", err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range rows[1:] {
		rate, err := mesh.ParseRate(row[1])
		if err != nil {
			continue // VHT
		}
		size, _ := strconv.Atoi(row[2])
		for i, want := range []float64{0.1, 0.5, 0.9, 0.99} {
			const tolerance = 0.2 // dB
			snr, _ := strconv.ParseFloat(row[3+i], 64)
			if DeliveryAt(snr-tolerance, rate, size) > want || DeliveryAt(snr+tolerance, rate, size) < want {
				t.Errorf("%d bytes at rate %v and %v dB: got %.3f, want %v", size, rate, snr, DeliveryAt(snr, rate, size), want)
			}
		}
	}
}

func TestSitesHaveTheirMeanSNRs(t *testing.T) {
	for _, c := range []struct {
		spec     string
		from, to Index
		at       time.Duration
		want     float64
	}{
		{"strong", 0, 1, 0, 27}, {"strong", 0, 2, 0, 3}, {"street", 3, 4, 0, 14}, {"street", 0, 2, 0, 4.07},
		{"rover", 4, 5, 0, -0.92}, {"rover", 4, 5, 25 * time.Second, 18.95}, {"rover", 4, 5, 50 * time.Second, -0.92},
	} {
		if got := loadSite(t, c.spec).Site.MeanSNR(c.from, c.to, mesh.Time(c.at)); math.Abs(got-c.want) > 0.01 {
			t.Errorf("%s, n%d to n%d after %v: got %.2f dB, want %v", c.spec, c.from, c.to, c.at, got, c.want)
		}
	}
}

func TestScatteredSitesAreJoinedAndFollowTheirSeeds(t *testing.T) {
	for site, snr := range map[string]float64{"village": 8, "forest": 6} {
		specs, _ := Expand(site + ":seed=1-10")
		var last *Topology
		for _, spec := range specs {
			top := loadSite(t, spec)
			if !top.Site.joined(snr) || !reflect.DeepEqual(top, loadSite(t, spec)) || last != nil && slices.Equal(top.Links, last.Links) {
				t.Errorf("%s is not joined, or not a layout of its own", spec)
			}
			last = top
		}
		if len(specs) != 10 {
			t.Errorf("ten seeds are %v", specs)
		}
	}
}

func TestBadSitesAreRefusedWithWhatIsAllowed(t *testing.T) {
	for spec, want := range map[string]string{
		"meadow": "street, village", "street:nodes=9": "it takes seed", "forest:seed=-1": "from 0 to", "forest:seed=5-2": "rising range",
		"rover:seed=1-5000": "at most 1000",
	} {
		specs, err := Expand(spec)
		if err == nil {
			_, err = Load(specs[0])
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", spec, err, want)
		}
	}
}
