package sim

import (
	"github.com/soarmesh/soarmesh/internal/lab/baseline/aodv"
	"github.com/soarmesh/soarmesh/internal/lab/baseline/lfbl"
	"github.com/soarmesh/soarmesh/internal/lab/baseline/ssr"
)

func init() {
	addBaseline(&baselines, aodv.Factory())
	addBaseline(&baselines, lfbl.Factory())
	addBaseline(&baselines, ssr.Factory())
}
