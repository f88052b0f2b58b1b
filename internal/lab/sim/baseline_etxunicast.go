package sim

import "github.com/soarmesh/soarmesh/internal/lab/baseline/etxunicast"

func init() { addBaseline(&baselines, etxunicast.Factory()) }
