// Package doctor finds out why a mesh does not work, and says what to do.
package doctor

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/kinds"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// The checks, as Finding.Check names them.
const (
	checkDaemon     = "daemon"
	checkPrivileges = "privileges"
	checkInterface  = "interface"
	checkRFKill     = "rfkill"
	checkDomain     = "regulatory"
	checkDriver     = "driver"
	checkMode       = "mode"
	checkChannel    = "channel"
	checkCell       = "cell"
	checkMTU        = "mtu"
	checkManagers   = "managers"
	checkSiblings   = "siblings"
	checkInjection  = "injection"
	checkEchoes     = "echoes"
	checkRate       = "rate"
	checkNeighbors  = "neighbors"
	checkOneWay     = "one-way"
	checkKey        = "key"
	checkKeyFile    = "key-file"
	checkVersion    = "version"
	checkIdentity   = "identity"
	checkAddresses  = "addresses"
	checkRoutes     = "routes"
	checkGroups     = "groups"
	checkSelector   = "selector"
	checkReload     = "reload"
)

const (
	// lonelyAfter is how many seconds a node may hear nobody before that is a problem.
	lonelyAfter = 10
	// strangerFrames keeps a corrupt frame from passing for a stranger's.
	strangerFrames = 3
	// maxListed keeps a mesh's worth of one problem from burying the others.
	maxListed   = 8
	noDomain    = "00"
	hwsimDriver = "mac80211_hwsim"
)

type findings []control.Finding

func (f *findings) add(level control.Level, check, subject, detail, cure string) {
	listed := 0
	for _, other := range *f {
		if other.Check == check {
			listed++
		}
	}
	if listed < maxListed {
		*f = append(*f, control.Finding{Level: level, Check: check, Subject: subject, Detail: detail, Cure: cure})
	}
}

func (f *findings) ok(check, subject, detail string) { f.add(control.OK, check, subject, detail, "") }

// okUnlessFound passes a check that has found nothing.
func (f *findings) okUnlessFound(check, detail string) {
	if !slices.ContainsFunc(*f, func(x control.Finding) bool { return x.Check == check }) {
		f.ok(check, "", detail)
	}
}

// Problems returns the warnings and failures.
func Problems(all []control.Finding) []control.Finding {
	return slices.DeleteFunc(all, func(f control.Finding) bool { return f.Level == control.OK })
}

// Logged reports whether the daemon logs such a problem where it arises.
func Logged(f control.Finding) bool {
	return slices.Contains([]string{checkInterface, checkRFKill, checkManagers, checkReload}, f.Check)
}

// Diagnose checks a running node.
func Diagnose(s *control.Status, neighbors []control.Neighbor) []control.Finding {
	var f findings
	f.ok(checkDaemon, "", fmt.Sprintf("soard %s runs as %v in mesh %s", s.Version, s.Node, s.Mesh))
	f.ok(checkPrivileges, "", "soard has CAP_NET_ADMIN and CAP_NET_RAW")
	for i := range s.Interfaces {
		ifi := &s.Interfaces[i]
		f.hardware(ifi, s.Mesh)
		if ifi.Up {
			f.links(s, ifi, slices.DeleteFunc(slices.Clone(neighbors), func(n control.Neighbor) bool { return n.Interface != ifi.Name }))
		}
	}
	f.okUnlessFound(checkOneWay, "no neighbour fails to hear this node")
	f.keys(s)
	for _, c := range s.Conflicts {
		var names []string
		for _, n := range c.Nodes {
			names = append(names, fmt.Sprintf("%v (%v)", n, n.ID))
		}
		f.add(control.Failure, checkAddresses, c.Address.String(), "the address is claimed by "+strings.Join(names, " and "), "give each node an address of its own")
	}
	f.okUnlessFound(checkAddresses, "no two nodes claim one address")
	for _, r := range s.RefusedRoutes {
		f.add(control.Warning, checkRoutes, r.Prefix.String(), "the route is not installed: "+r.Refused,
			"renumber one side, set a higher metric or another table under [routes], or list the prefix under deny")
	}
	if at := strings.LastIndex(s.SelectorError, "; "); at >= 0 {
		f.add(control.Warning, checkSelector, "", s.SelectorError[:at], s.SelectorError[at+2:])
	}
	if s.ReloadError != "" {
		f.add(control.Warning, checkReload, "", "the last reload was refused: "+s.ReloadError, "correct that and run `soarctl reload`")
	}
	for _, group := range s.WaitingGroups {
		f.add(control.Warning, checkGroups, group.String(),
			fmt.Sprintf("a program has joined this group but gets nothing, because a node joins at most %d", linkstate.MaxGroups),
			"leave another group; `soarctl groups` lists them")
	}
	return f
}

func (f *findings) hardware(ifi *control.Interface, meshName string) {
	if !ifi.Up {
		check := checkInterface
		if ifi.RFKill {
			check = checkRFKill
		}
		cause, cure, _ := strings.Cut(cmp.Or(ifi.Fault, "it is being set up again; wait a moment"), "; ")
		f.add(control.Failure, check, ifi.Name, cause, cure)
		return
	}
	kind := kinds.Named(ifi.Kind)
	if kind.Mode != 0 {
		f.ok(checkRFKill, ifi.Name, "not blocked")
		f.driverInUse(ifi, kind)
		f.ok(checkDomain, ifi.Name, fmt.Sprintf("domain %s lets it send on channel %d", cmp.Or(ifi.Domain, "unknown"), ifi.Channel))
		f.ok(checkMode, ifi.Name, kind.Mode.String())
		f.channel(ifi)
	} else {
		f.ok(checkInterface, ifi.Name, kind.Use)
	}
	if kind.Ordinary {
		f.cells(ifi, kind, meshName)
	}
	if ifi.Repairs > 0 {
		f.add(control.Warning, checkManagers, ifi.Name, fmt.Sprintf("%s (repairs so far: %d)", ifi.LastRepair, ifi.Repairs), links.RivalCure(ifi.Name))
	} else {
		f.ok(checkManagers, ifi.Name, "no other program has changed it")
	}
	if len(ifi.Siblings) > 0 && !kind.Ordinary {
		f.add(control.Warning, checkSiblings, ifi.Name, strings.Join(ifi.Siblings, " and ")+" on the same radio is up, which breaks injection with some drivers", links.SiblingCure(ifi.Siblings))
	}
	if ifi.Refusal != "" {
		f.add(control.Warning, checkInjection, ifi.Name, "the kernel refused the last frame: "+ifi.Refusal, "if this lasts, see `dmesg` for the driver's reason")
	}
	const paced = "nothing, if neighbours hear it; a driver that reports each frame, such as ath9k, gives more goodput"
	switch ifi.Pacing {
	case pacing.NoEcho:
		f.add(control.Warning, checkEchoes, ifi.Name, "the driver does not report frames as sent, so they are paced by airtime", paced)
	case pacing.EarlyEcho:
		f.add(control.Warning, checkEchoes, ifi.Name, "the driver reports frames as sent before they can be, so they are paced by airtime", paced)
	}
}

func (f *findings) channel(ifi *control.Interface) {
	if ifi.ChannelUnread {
		f.add(control.Warning, checkChannel, ifi.Name, fmt.Sprintf("it reports no channel, so tuning to %d has probably failed", ifi.Channel),
			"if no neighbour is heard, stop wpa_supplicant, whose P2P device can hold the radio, and replug the adapter; or use --mode adhoc")
	} else if ifi.Astray == "" {
		f.ok(checkChannel, ifi.Name, fmt.Sprintf("tuned to channel %d", ifi.Channel))
	}
}

func (f *findings) cells(ifi *control.Interface, kind links.Kind, meshName string) {
	bssid := wire.MeshBSSID(meshName)
	ours := fmt.Sprintf("BSSID %v on channel %d", net.HardwareAddr(bssid[:]), ifi.Channel)
	switch {
	case ifi.Astray != "" && kind.Mode != 0:
		f.add(control.Failure, checkCell, ifi.Name, fmt.Sprintf("it has joined %s, and the mesh has %s", ifi.Astray, ours),
			"its driver ignores what is asked: start another node first and then restart this one, or use another adapter")
	case ifi.Astray != "":
		f.add(control.Warning, checkCell, ifi.Name, fmt.Sprintf("it has joined %s, so nodes with %s do not hear it", ifi.Astray, ours),
			"nothing, if every node is set up alike; otherwise join with that BSSID and channel, or use --mode adhoc")
	}
	for _, cell := range ifi.OtherCells {
		f.add(control.Warning, checkCell, ifi.Name, fmt.Sprintf("a station in range has joined %s, and the mesh has %s", cell, ours),
			"run `soarctl doctor` on the node that is missing")
	}
	if ifi.WantedMTU > 0 {
		f.add(control.Warning, checkMTU, ifi.Name, "its MTU is too small for the longest frames, which go in halves that nodes in monitor mode cannot join",
			fmt.Sprintf("run `ip link set %s mtu %d`, or if its driver refuses, lower --mtu on every node", ifi.Name, ifi.WantedMTU))
	}
}

func (f *findings) links(s *control.Status, ifi *control.Interface, neighbors []control.Neighbor) {
	var deaf []control.Neighbor
	var heardAt mesh.Rate
	for _, n := range neighbors {
		if n.OneWay {
			deaf = append(deaf, n)
		}
		heardAt = cmp.Or(heardAt, n.HearsUsAt)
	}
	switch kind := kinds.Named(ifi.Kind); {
	case len(neighbors) == 0 && s.UptimeSeconds < lonelyAfter:
		f.ok(checkNeighbors, ifi.Name, "none yet; soard has just started")
	case len(neighbors) == 0:
		f.add(control.Warning, checkNeighbors, ifi.Name, "no other node is heard", kind.Lonely+s.Mesh)
	case len(deaf) == len(neighbors) && !kind.Wired:
		f.add(control.Failure, checkOneWay, ifi.Name, "it hears others, and is never heard", fmt.Sprintf(
			"regulatory domain %s may forbid sending here, so %s or try channel 1; or driver %s %s",
			cmp.Or(ifi.Domain, "unknown"), links.CountryCure(ifi.SelfManaged), cmp.Or(ifi.Driver, "unknown"), unheardCure(kind)))
	default:
		f.ok(checkNeighbors, ifi.Name, fmt.Sprintf("%d heard", len(neighbors)))
		for _, n := range deaf {
			f.add(control.Warning, checkOneWay, n.String(), "it is heard on "+ifi.Name+", but does not hear this node", "compare the two nodes' power, antennas and noise")
		}
	}
	if heardAt != 0 && ifi.Driver == hwsimDriver {
		f.ok(checkRate, ifi.Name, "hwsim reports HT frames at a legacy rate, so they are costed at that")
	} else if heardAt != 0 {
		f.add(control.Warning, checkRate, ifi.Name, fmt.Sprintf("the driver ignores the rate asked for: neighbours hear %v, so frames are costed and paced at that", heardAt),
			rateCure(kinds.Named(ifi.Kind), heardAt))
	}
}

func (f *findings) keys(s *control.Status) {
	for _, stranger := range s.Strangers {
		switch {
		case stranger.Frames < strangerFrames:
		case stranger.Cause == control.WrongVersion:
			f.add(control.Warning, checkVersion, stranger.ID.String(), "it sends another version of the frame format", "run the same release of soard on both")
		case stranger.Cause == control.OwnID:
			f.add(control.Failure, checkIdentity, stranger.ID.String(), "another node sends under this node's identity", "two adapters have one MAC address: name another interface first on one node, or replace its adapter")
		case s.Keys == 0:
			f.add(control.Failure, checkKey, stranger.ID.String(), "it seals its frames with a key, and this node is open", "give this node the mesh's key with --key-file")
		default:
			f.add(control.Failure, checkKey, stranger.ID.String(), "it uses a key that this node lacks, or none", "copy one key file to both and run `soarctl reload`; if it is of another mesh, give yours another name")
		}
	}
	f.okUnlessFound(checkKey, "no node with another key is heard")
	if s.KeyExposed {
		f.add(control.Warning, checkKeyFile, "", "every user can read the key file", "run `chmod o-rwx` on it")
	}
}
