package sim

import (
	"github.com/soarmesh/soarmesh/lab/internal/baseline/aodv"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/lfbl"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/ssr"
)

func init() {
	addBaseline(&baselines, aodv.Factory())
	addBaseline(&baselines, lfbl.Factory())
	addBaseline(&baselines, ssr.Factory())
}
