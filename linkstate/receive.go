package linkstate

import (
	"errors"

	"github.com/soarmesh/soarmesh/internal/session"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Package session has types 2 and 3, and package receipt has 8.
const typeProbe, typeUpdate, typeDigests, typeSummary, typePadding wire.Type = 1, 4, 5, 6, 7

// Why an authentic frame was refused.
var (
	ErrReplay    = session.ErrReplay
	ErrUntrusted = session.ErrUntrusted
	ErrTooMany   = errors.New("frame of one neighbour too many")
)

// Receive takes every authenticated frame of another node. It checks that the
// frame is fresh, counts it toward its link's estimate, and handles its
// link-state messages. Only after nil may the node act on the others.
func (s *State) Receive(now mesh.Time, h wire.Header, rx wire.Reception, body []byte) error {
	o, from := s.port(rx.Iface), endpoint{h.Sender, h.Iface}
	traffic, err := hasTraffic(body)
	switch {
	case err != nil || !from.valid():
		return wire.ErrMalformed
	case o == nil || !o.up || h.Sender == s.self:
		return ErrUntrusted
	}
	n := s.neighbors.findOrAdd(now, from, o)
	if n == nil {
		return ErrTooMany
	}
	newBoot, err := n.session.Admit(now, h, body)
	if errors.Is(err, ErrUntrusted) {
		s.challenge(now, o, n, h, body)
	}
	if err != nil {
		return err
	}
	if newBoot {
		n.restart(now)
	}
	n.count(now, o, h, rx, wire.Overhead+len(body))
	if traffic {
		n.lastTraffic = now
	}
	for len(body) > 0 && err == nil {
		t, message, rest, _ := wire.NextMessage(body)
		switch t {
		case typeProbe:
			err = o.prober.receive(now, n, h, message)
		case session.TypeChallenge:
			err = s.receiveChallenges(now, h.Sender, message)
		case session.TypeAnswer:
			n.session.ReceiveAnswers(now, h.Boot, message)
		case typeUpdate:
			err = s.receiveUpdate(now, n, sourceOf(from, actualRate(h, rx)), message)
		case typeDigests:
			err = o.repairer.receiveDigests(now, n, message)
		case typeSummary:
			err = o.repairer.receiveSummary(now, n, message)
		}
		body = rest
	}
	return err
}

// hasTraffic checks a body's framing, and reports whether it holds more than link state.
func hasTraffic(body []byte) (traffic bool, err error) {
	for len(body) > 0 && err == nil {
		var t wire.Type
		t, _, body, err = wire.NextMessage(body)
		traffic = traffic || !t.LinkState()
	}
	return traffic, err
}

// challenge handles a frame of a boot that is not trusted. Its own challenges are
// answered, or two new neighbours could never come to trust each other.
func (s *State) challenge(now mesh.Time, o *port, n *neighbor, h wire.Header, body []byte) {
	for len(body) > 0 {
		t, message, rest, _ := wire.NextMessage(body)
		if t == session.TypeChallenge {
			_ = s.receiveChallenges(now, h.Sender, message) // The frame is refused in any case.
		}
		body = rest
	}
	if !n.session.Trusted() {
		n.port, n.lastHeard = o, now
	}
	if n.session.Challenge(now, h.Counter, now.Sub(n.lastHeard), n.interval, s.rand) {
		n.port.handshaker.soon(now)
	}
}

func (s *State) receiveChallenges(now mesh.Time, from mesh.NodeID, message []byte) error {
	return session.ReadChallenges(message, s.self, func(iface mesh.Iface, nonce session.Nonce) {
		if o := s.port(iface); o != nil {
			o.handshaker.answer(now, from, nonce, session.DirectAnswers)
		}
	})
}

func (s *State) receiveUpdate(now mesh.Time, n *neighbor, sender source, message []byte) error {
	u, err := parseUpdate(message)
	if err != nil {
		return err
	}
	old, o := s.db.find(u.key), n.port
	switch order := u.compare(old.revision); {
	case order == 0:
		o.flooder.overhear(u, sender)
	case order < 0:
		// Updates often cross, but an origin that is behind has restarted.
		if u.key.node() == n.id {
			o.flooder.offer(now, n, u.key, old.seq-1)
		}
	case u.key.node() == s.self:
		s.origin.noticeOwn(now, u.heading)
	case s.db.full(u.key.node()):
	case u.base > old.seq:
		o.repairer.request(now, n, old.heading)
	default:
		r, ok := old.patched(u.seq, u.changes, u.base == 0)
		switch {
		case ok && r.sum == u.sum:
			s.accept(now, r, old.seq, u.changes, &arrival{sender, n.digest, u.repair && n.digest != s.db.digest})
		case u.base == 0:
			return wire.ErrMalformed
		default:
			// The copy held here is of another boot.
			o.repairer.request(now, n, heading{key: u.key})
		}
	}
	return nil
}

// accept stores another node's newer record, acts on its changes, and floods it.
func (s *State) accept(now mesh.Time, r record, base sequence, changes fieldList, via *arrival) {
	s.store(now, r)
	s.origin.countChurn(changes)
	for f := range changes.all() {
		if from, ok := f.about(kindLink); ok && !f.live() && s.neighbors.byEndpoint[from] != nil {
			s.neighbors.byEndpoint[from].withdrawn = now
		} else if to, ok := f.about(kindChallenge); ok && to.id == s.self && s.port(to.iface) != nil {
			s.port(to.iface).handshaker.answerRelayed(now, r.key.node(), f.value())
		}
	}
	for _, o := range s.ports {
		o.flooder.flood(now, r.key, base, via)
	}
}
