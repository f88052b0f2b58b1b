package sim

import (
	"github.com/soarmesh/soarmesh/lab/internal/baseline/admr"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/odmrp"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/outbox"
)

func init() {
	multicastBaselines = append(multicastBaselines, odmrp.Factory(odmrp.Options{}), admr.Factory(outbox.Rates{}))
}
