package admr

import (
	"testing"

	"github.com/soarmesh/soarmesh/internal/fanout/fanouttest"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/outbox"
)

func FuzzReceive(f *testing.F) { fanouttest.Fuzz(f, Factory(outbox.Rates{})) }
