//go:build hwsim

package acceptance

import (
	"cmp"
	"context"
	"maps"
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
)

const (
	transferSize = 2_000_000
	// It lets a datagram of 1400 bytes go whole.
	mtu = 1500
	// Time for the link estimates to settle.
	warmUp = 20 * time.Second
)

func TestHwsimDiamond(t *testing.T) {
	testMesh(t, "diamond", func(t *testing.T, lab *live.Lab) {
		t.Run("transmissions", func(t *testing.T) { checkTransmissions(t, lab) })
	})
}

func TestHwsimChain(t *testing.T) {
	testMesh(t, "chain:hops=4,skip=0.71", func(*testing.T, *live.Lab) {})
}

func testMesh(t *testing.T, topology string, more func(*testing.T, *live.Lab)) {
	dir := labtest.Hwsim(t, func(t *testing.T, dir string) {
		lab := labtest.Start(t, topology, live.Config{Flags: []string{"--rate", "6", "--mtu", strconv.Itoa(mtu)}, Capture: filepath.Join(dir, "air.pcap")})
		labtest.Check(t, lab.Sleep(t.Context(), warmUp))
		t.Run("ping IPv4", func(t *testing.T) { checkPings(t, lab, lab.Destination.IPv4) })
		t.Run("ping IPv6", func(t *testing.T) { checkPings(t, lab, lab.Destination.IPv6) })
		t.Run("TCP", func(t *testing.T) { transfer(t, lab, lab.Destination.IPv6, nil) })
		more(t, lab)
		t.Run("UDP", func(t *testing.T) { measureGoodput(t, lab, dir) })
		t.Run("TCP past a killed relay", func(t *testing.T) { checkKilledRelay(t, lab) })
	})
	t.Run("tshark", func(t *testing.T) { checkCapture(t, filepath.Join(dir, "air.pcap")) })
	t.Run("simulator", func(t *testing.T) { compareWithSimulator(t, topology, dir) })
}

func checkPings(t *testing.T, lab *live.Lab, to netip.Addr) {
	pings := labtest.Must(lab.Source.Ping(t.Context(), to, 100, 100*time.Millisecond))(t)
	t.Logf("%d of %d answered, %d duplicates", len(pings.Replies), pings.Sent, pings.Duplicates)
	if pings.Sent != 100 || len(pings.Replies) < 99 || pings.Duplicates > 0 {
		t.Error("want at least 99 of 100, and no duplicates")
	}
}

func transfer(t *testing.T, lab *live.Lab, to netip.Addr, progress func(int)) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	took := labtest.Must(live.Transfer{From: lab.Source, To: lab.Destination, Address: to, Size: transferSize, Progress: progress}.Run(ctx))(t)
	t.Logf("2 MB in %.1f s: %.0f kb/s", took.Seconds(), 8*transferSize/1000/took.Seconds())
}

func checkKilledRelay(t *testing.T, lab *live.Lab) {
	airtime := map[*live.Node]time.Duration{}
	stop := lab.Watch(func(tx live.Transmission) {
		if tx.From != lab.Source && tx.From != lab.Destination {
			airtime[tx.From] += tx.Airtime
		}
	})
	var busiest *live.Node
	transfer(t, lab, lab.Destination.IPv4, func(received int) {
		if received >= transferSize/2 && busiest == nil {
			stop()
			busiest = slices.MaxFunc(slices.Collect(maps.Keys(airtime)), func(a, b *live.Node) int { return cmp.Compare(airtime[a], airtime[b]) })
			busiest.Daemon().Kill()
			t.Logf("killed %s after %d bytes", busiest.Name, received)
		}
	})
}

// checkTransmissions counts on the air, not by the daemons' word: only a frame
// that carries a datagram is as long as one.
func checkTransmissions(t *testing.T, lab *live.Lab) {
	const (
		payload, count = 1300, 1500
		interval       = 8 * time.Millisecond // Three fifths of the channel, at the ideal.
		most           = 3.0
	)
	var receiver, sender *net.UDPConn
	address := net.UDPAddrFromAddrPort(netip.AddrPortFrom(lab.Destination.IPv4, 9000))
	labtest.Check(t, lab.Destination.Do(func() (err error) { receiver, err = net.ListenUDP("udp", address); return err }))
	defer receiver.Close()
	labtest.Check(t, lab.Source.Do(func() (err error) { sender, err = net.DialUDP("udp", nil, address); return err }))
	defer sender.Close()
	transmissions, delivered := 0, 0
	stop := lab.Watch(func(tx live.Transmission) {
		if len(tx.Frame) >= payload {
			transmissions++
		}
	})
	go func() {
		tick := time.Tick(interval)
		for range count {
			<-tick
			_, _ = sender.Write(make([]byte, payload))
		}
	}()
	labtest.Check(t, receiver.SetReadDeadline(time.Now().Add(count*interval+2*time.Second)))
	for buffer := make([]byte, payload); ; delivered++ {
		if _, err := receiver.Read(buffer); err != nil {
			break
		}
	}
	stop()
	each := float64(transmissions) / float64(delivered)
	t.Logf("%d of %d delivered, with %.2f data transmissions each", delivered, count, each)
	if each > most || delivered < count*99/100 || delivered > count {
		t.Errorf("want 99%% delivered, none twice, with at most %.1f each", most)
	}
}

func checkCapture(t *testing.T, path string) {
	// The later columns are empty unless a dissector has a complaint.
	out := labtest.Must(exec.CommandContext(t.Context(), "tshark", "-n", "-r", path, "-T", "fields",
		"-e", "llc.type", "-e", "_ws.malformed", "-e", "_ws.expert.message").Output())(t)
	frames := 0
	for line := range strings.Lines(string(out)) {
		if frames++; strings.TrimSpace(line) != "0x88b5" {
			t.Fatalf("tshark on frame %d: %q", frames, line)
		}
	}
	t.Logf("tshark read %d frames", frames)
	if frames < transferSize/1500 {
		t.Error("the capture lacks frames")
	}
}
