package linkstate

import (
	"errors"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Why an authentic frame was refused.
var (
	ErrReplay    = errors.New("replayed frame")
	ErrUntrusted = errors.New("frame of a sender that has not yet answered a challenge")
	ErrTooMany   = errors.New("frame of one neighbour too many")
)

// Receive takes every authenticated frame of another node. It checks that the
// frame is fresh, counts it toward its link's estimate, and handles its
// link-state messages. Only after nil may the node act on the others.
func (s *State) Receive(now mesh.Time, h wire.Header, rx wire.Reception, body []byte) error {
	o, from := s.port(rx.Iface), endpoint{h.Sender, h.Iface}
	control, other, err := survey(body)
	switch {
	case err != nil || !from.valid():
		return wire.ErrMalformed
	case o == nil || !o.up || h.Sender == s.id:
		return ErrUntrusted
	}
	p := s.byEndpoint[from]
	if p == nil {
		if p = s.addPeer(now, from, o); p == nil {
			return ErrTooMany
		}
	}
	if p.trusted && p.boot == h.Boot {
		if !p.window.admit(h.Counter) {
			return ErrReplay
		}
	} else if !s.meet(now, o, p, h, body) {
		return ErrUntrusted
	}
	s.heard(now, o, p, h, rx, wire.Overhead+len(body))
	if other {
		p.lastTraffic = now
	}
	for control && len(body) > 0 && err == nil {
		var t wire.Type
		var message []byte
		t, message, body, _ = wire.NextMessage(body)
		switch t {
		case typeProbe:
			err = s.receiveProbe(now, p, h, message)
		case typeChallenge:
			err = s.receiveChallenges(now, h.Sender, message)
		case typeAnswer:
			s.receiveAnswers(now, p, h.Boot, message)
		case typeUpdate:
			err = s.receiveUpdate(now, p, h, rx, message)
		case typeDigests:
			err = s.receiveDigests(now, p, message)
		case typeSummary:
			err = s.receiveSummary(now, p, message)
		}
	}
	return err
}

// survey checks a body's framing, and reports whose messages it holds.
func survey(body []byte) (control, other bool, err error) {
	for len(body) > 0 && err == nil {
		var t wire.Type
		t, _, body, err = wire.NextMessage(body)
		control, other = control || t.LinkState(), other || !t.LinkState()
	}
	return control, other, err
}
