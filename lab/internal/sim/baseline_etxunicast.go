package sim

import "github.com/soarmesh/soarmesh/lab/internal/baseline/etxunicast"

func init() { addBaseline(&baselines, etxunicast.Factory()) }
