package flood

import (
	"testing"

	"github.com/soarmesh/soarmesh/internal/protocoltest"
)

func FuzzReceive(f *testing.F) { protocoltest.FuzzMulticast(f, Factory()) }
