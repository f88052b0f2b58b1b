package admr

import (
	"testing"

	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/outbox"
)

func FuzzReceive(f *testing.F) { protocoltest.FuzzMulticast(f, Factory(outbox.Rates{})) }
