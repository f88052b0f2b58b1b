package sim

import (
	"github.com/soarmesh/soarmesh/internal/lab/baseline/admr"
	"github.com/soarmesh/soarmesh/internal/lab/baseline/odmrp"
	"github.com/soarmesh/soarmesh/internal/lab/baseline/outbox"
)

func init() {
	multicastBaselines = append(multicastBaselines, odmrp.Factory(odmrp.Options{}), admr.Factory(outbox.Rates{}))
}
