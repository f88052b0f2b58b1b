package lab_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/lab"
	"github.com/soarmesh/soarmesh/mesh"
)

func TestTheNamedProtocolCarriesTheFlow(t *testing.T) {
	answered := func(protocol string) float64 {
		r, err := lab.Simulate(t.Context(), lab.Scenario{
			Topology: "chain:hops=2,delivery=0.8,skip=0", Protocols: []forwarder.Factory{Toy}, Protocol: protocol, Traffic: lab.Ping, Duration: 5 * time.Second,
		})
		if err != nil || r.Delay <= 0 || r.Transmissions < 4*r.Delivered {
			t.Fatalf("%s: %+v, %v", protocol, r, err)
		}
		return float64(r.Delivered) / float64(r.Sent)
	}
	// Four crossings of 0.8 with no repair leave 0.41.
	if toy, soar := answered("toy"), answered("soar"); toy > 0.7 || soar < 0.95 {
		t.Errorf("toy got %.2f of its pings answered, and soar %.2f", toy, soar)
	}
}

// stutter handles every message twice.
type stutter struct{ forwarder.Protocol }

func (s stutter) Receive(now mesh.Time, from *forwarder.Heard, message []byte) error {
	_ = s.Protocol.Receive(now, from, message)
	return s.Protocol.Receive(now, from, message)
}

func TestAMistakeIsNamed(t *testing.T) {
	for want, mistake := range map[string]func(*lab.Scenario){
		`protocol "Toy": use a name of`:              func(s *lab.Scenario) { s.Protocols[0].Name = "Toy" },
		`protocol "": use a name of`:                 func(s *lab.Scenario) { s.Protocols[0].Name = "" },
		`protocol "soar": the name is taken`:         func(s *lab.Scenario) { s.Protocols[0].Name = "soar" },
		`protocol "toy": the name is taken`:          func(s *lab.Scenario) { s.Protocols = append(s.Protocols, Toy) },
		`type 191 is soarmesh's; use one from 192`:   func(s *lab.Scenario) { s.Protocols[0].Type = 191 },
		`type 224 is soarmesh's; use one from 192`:   func(s *lab.Scenario) { s.Protocols[0].Type = 224 },
		`protocol "toy": type 192 is taken by "tin"`: func(s *lab.Scenario) { s.Protocols[0].Name = "tin"; s.Protocols = append(s.Protocols, Toy) },
		`protocol "toy": New is nil`:                 func(s *lab.Scenario) { s.Protocols[0].New = nil },
		`more, toy, `:                                func(s *lab.Scenario) { s.Protocol = "tyo" },
		`use udp, tcp or ping`:                       func(s *lab.Scenario) { s.Traffic = "quic" },
		`chian`:                                      func(s *lab.Scenario) { s.Topology = "chian" },
		`duplicate`: func(s *lab.Scenario) {
			s.Protocols[0].New = func(env *forwarder.Env) forwarder.Protocol { return stutter{Toy.New(env)} }
		},
	} {
		s := lab.Scenario{Topology: "chain:hops=1", Protocols: []forwarder.Factory{Toy}, Protocol: "toy", Duration: time.Second}
		mistake(&s)
		if _, err := lab.Simulate(t.Context(), s); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
