package bench

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/soarmesh/soarmesh/lab/internal/live"
)

// Soard names the project's own stack. The others are its peers.
const Soard = "soard"

type stack struct {
	name              string
	programs, modules []string
	// setup is a script for each node, and daemon what then runs there.
	setup  string
	daemon []string
}

// Beyond the rates and the MTU, each peer keeps Debian's defaults.
const (
	bitrates = "iw dev wlan0 set bitrates legacy-2.4 $rates\n"
	ibss     = `iw dev wlan0 set type ibss
ip link set wlan0 up
iw dev wlan0 ibss join bench 2412 NOHT fixed-freq 02:be:4c:00:00:01 beacon-interval $beacon basic-rates 6 mcast-rate $mcast
` + bitrates
	// Routing out of the interface of arrival would otherwise waste airtime on redirects.
	babel = ibss + `ip address add $address/32 dev wlan0
sysctl -q -w net.ipv4.conf.all.send_redirects=0 net.ipv4.conf.wlan0.send_redirects=0`
	batman = ibss + `ip link set wlan0 mtu 1560
batctl meshif bat0 interface create routing_algo %s
batctl meshif bat0 interface add wlan0
ip link set bat0 mtu 1500 up
ip address add $address/24 dev bat0`
	hwmp = `iw dev wlan0 set type mp
ip link set wlan0 up
iw dev wlan0 mesh join bench freq 2412 NOHT basic-rates 6 mcast-rate $mcast
` + bitrates + "ip address add $address/24 dev wlan0"
)

// batman-adv's checksum is a soft dependency, which modules do not list.
var batmanModules = []string{"crc32c_generic", "batman-adv"}

var stacks = []stack{
	{name: Soard, programs: []string{"soard"}},
	{name: "babeld", programs: []string{"iw", "ip", "babeld"}, setup: babel, daemon: []string{"babeld", "-S", "/run/babel-state", "wlan0"}},
	{name: "batman-iv", programs: []string{"iw", "ip", "batctl"}, modules: batmanModules, setup: fmt.Sprintf(batman, "BATMAN_IV")},
	{name: "batman-v", programs: []string{"iw", "ip", "batctl"}, modules: batmanModules, setup: fmt.Sprintf(batman, "BATMAN_V")},
	{name: "802.11s", programs: []string{"iw", "ip"}, setup: hwmp},
}

// Stacks returns the names of all the stacks.
func Stacks() (names []string) {
	for _, s := range stacks {
		names = append(names, s.name)
	}
	return names
}

func findStack(name string) (stack, error) {
	if i := slices.Index(Stacks(), name); i >= 0 {
		return stacks[i], nil
	}
	return stack{}, fmt.Errorf("no stack is named %q; use %s", name, strings.Join(Stacks(), ", "))
}

// settings returns the suite's flags for soard, and the variables of a peer's setup.
func (j Job) settings() (soardFlags []string, variables string) {
	if j.kind() == Papers {
		return []string{"--rate", rate.String(), "--mtu", strconv.Itoa(mtu)}, fmt.Sprintf("rates=%s mcast=%[1]s beacon=100", rate)
	}
	// The card sends data at HT rates. These are what the kernel's link metrics go by.
	// An IBSS beacons as seldom as 802.11s does, which spares the air and the host.
	return nil, fmt.Sprintf("rates='6 9 12 18 24 36 48 54' mcast=%s beacon=1000", j.McastRate)
}

// start returns the stack's daemons, so that the caller can see that they lasted.
func (s stack) start(ctx context.Context, lab *live.Lab, job Job) (daemons []*live.Process, err error) {
	soardFlags, settings := job.settings()
	for _, n := range lab.Nodes {
		if s.name == Soard {
			flags := slices.Concat(soardFlags, []string{"--socket", controlSocket(n)}, job.Flags)
			if err := n.StartDaemon(flags...); err != nil {
				return nil, err
			}
			daemons = append(daemons, n.Daemon())
			continue
		}
		if _, err := n.Shell(ctx, fmt.Sprintf("address=%s %s\n%s", n.IPv4, settings, s.setup)); err != nil {
			return nil, err
		}
		if s.daemon != nil {
			p, err := n.Start(s.daemon...)
			if err != nil {
				return nil, err
			}
			daemons = append(daemons, p)
		}
	}
	return daemons, nil
}
