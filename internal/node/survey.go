package node

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/internal/survey"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// NotNeighborError refuses to survey a node that no radio here has a link with.
type NotNeighborError struct {
	// Path leads to it from this node, and is empty if none does.
	Path []mesh.NodeID
}

func (e NotNeighborError) Error() string {
	if len(e.Path) > 2 {
		return fmt.Sprintf("it is %d hops away, and a survey tests one link; name a node from `soarctl neighbors`", len(e.Path)-1)
	}
	return "it and this node do not hear each other by radio; name a node that `soarctl neighbors` shows both ways on a radio"
}

var errCannotAnswer = errors.New("its soard is too old to answer a survey; upgrade it, or survey another neighbour")

// PlanSurvey chooses the best radio link to a neighbour, on the named interface unless that is empty.
func (n *Node) PlanSurvey(now mesh.Time, to mesh.NodeID, ifaceName string, duration time.Duration) (survey.Plan, error) {
	if err := survey.CheckDuration(duration); err != nil {
		return survey.Plan{}, err
	}
	if to == n.cfg.ID {
		return survey.Plan{}, errors.New("that is this node; name a neighbour")
	}
	if ifaceName != "" && !slices.ContainsFunc(n.cfg.Interfaces, func(i Interface) bool { return i.Name == ifaceName && i.isRadio() }) {
		return survey.Plan{}, fmt.Errorf("this node has no radio named %q; `soarctl status` lists its interfaces", ifaceName)
	}
	links := slices.DeleteFunc(n.Neighbors(now), func(link linkstate.Neighbor) bool {
		iface := n.cfg.Interfaces[link.Iface]
		return link.ID != to || link.ETX == 0 || !iface.isRadio() || ifaceName != "" && iface.Name != ifaceName
	})
	g := n.links.Graph()
	far, known := g.Index(to)
	if len(links) == 0 || !known {
		path, _ := n.PathTo(to)
		return survey.Plan{}, NotNeighborError{path.DefaultPath}
	}
	link := slices.MinFunc(links, func(a, b linkstate.Neighbor) int { return cmp.Compare(a.ETX, b.ETX) })
	theirs := g.Node(far).AbilitiesOf(link.TheirIface)
	if theirs.Features&linkstate.AnswersSurveys == 0 {
		return survey.Plan{}, errCannotAnswer
	}
	full := n.cfg.MTU + wire.Headroom
	return survey.Plan{
		To: to, Iface: link.Iface, Duration: duration,
		FullFrame: full, Payload: n.cfg.MTU, LongFrame: min(n.links.Abilities(link.Iface).FrameLimit, theirs.FrameLimit),
	}, nil
}

// StartSurvey runs a plan from PlanSurvey.
func (n *Node) StartSurvey(now mesh.Time, plan survey.Plan) (*survey.Survey, error) {
	n.Advance(now)
	return n.surveys().Start(now, plan)
}

func (i Interface) isRadio() bool { return i.Rates[0] != mesh.Wired }

func (n *Node) surveyFactory() forwarder.Factory {
	return forwarder.Factory{Type: survey.Type, New: func(env *forwarder.Env) forwarder.Protocol { return survey.New(env, (*services)(n)) }}
}

func (n *Node) surveys() *survey.Protocol { return n.protocol(survey.Type).(*survey.Protocol) }

// isTrial reports whether a frame is a survey's trial, which must go just as it is.
func isTrial(b *wire.Builder) bool {
	_, ok := survey.TrialRate(b.Body())
	return ok
}

// receiveTrial takes a survey's trial, whose header does not name the rate that was asked.
func (n *Node) receiveTrial(now mesh.Time, h wire.Header, rx wire.Reception, asked mesh.Rate, body []byte) error {
	if standsForHT(rx.Rate, asked) {
		rx.Rate = asked
	}
	assumed := rx
	assumed.Rate = cmp.Or(rx.Rate, asked)
	if err := n.links.Receive(now, h, assumed, body); err != nil {
		return err
	}
	n.surveys().ReceiveTrial(now, h.Sender, rx, body)
	n.airtime.Heard += assumed.Rate.Airtime(wire.Overhead + len(body))
	return nil
}

func (s *services) Rates(iface mesh.Iface) []mesh.Rate {
	if i := s.cfg.Interfaces[iface]; i.isRadio() {
		return i.Rates
	}
	return nil
}

func (s *services) AirRate(iface mesh.Iface, asked mesh.Rate) mesh.Rate {
	return s.links.EffectiveRate(iface, asked)
}

func (s *services) Card(iface mesh.Iface) *pacing.Card { return s.radios[iface].card }

func (s *services) Traffic() time.Duration {
	return s.airtime.Sent[wire.UseData] + s.airtime.Sent[wire.UseRetransmission] + s.airtime.Heard
}
