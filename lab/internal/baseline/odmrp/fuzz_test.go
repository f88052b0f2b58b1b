package odmrp

import (
	"testing"

	"github.com/soarmesh/soarmesh/internal/fanout/fanouttest"
)

func FuzzReceive(f *testing.F) { fanouttest.Fuzz(f, Factory(Options{})) }
