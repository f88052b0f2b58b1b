package node

import (
	"testing"

	"github.com/soarmesh/soarmesh/mesh"
)

func TestTheNextLegacyRateDownStandsForAnHTRate(t *testing.T) {
	for pair, want := range map[[2]mesh.Rate]bool{
		{mesh.Rate18, mesh.MCS(2)}: true, {mesh.Rate54, mesh.MCS(7)}: true, {mesh.Rate6, mesh.MCS(0)}: true,
		{mesh.Rate6, mesh.MCS(1)}: false, {mesh.Rate1, mesh.MCS(0)}: false, {mesh.Rate24, mesh.MCS(2)}: false,
		{mesh.Rate48, mesh.Rate54}: false, {mesh.MCS(0), mesh.MCS(1)}: false,
	} {
		if standsForHT(pair[0], pair[1]) != want {
			t.Errorf("%v reported for %v: want %v", pair[0], pair[1], want)
		}
	}
}
