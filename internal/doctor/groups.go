package doctor

import (
	"fmt"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/linkstate"
)

const checkGroups = "groups"

func (f *findings) groups(s *control.Status) {
	for _, group := range s.WaitingGroups {
		f.add(control.Warning, checkGroups, group.String(),
			fmt.Sprintf("a program has joined this group but gets nothing, because a node joins at most %d", linkstate.MaxGroups),
			"leave another group; `soarctl groups` lists them")
	}
}
