package rawio

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/mesh"
)

func TestPoller(t *testing.T) {
	p, err := NewPoller()
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	in, out := FD(pair[0]), FD(pair[1])
	if err != nil || p.Add(in, 3) != nil {
		t.Fatal(err)
	}
	defer in.Close()
	defer out.Close()
	// A signal may end any wait early.
	wait := func(deadline mesh.Time) (ready Ready) {
		for ready == 0 && p.Now() < deadline {
			if ready, err = p.Wait(deadline); err != nil {
				t.Fatal(err)
			}
		}
		return ready
	}

	for range 3 {
		deadline := p.Now().Add(300 * time.Microsecond)
		if wait(deadline); p.Now() < deadline {
			t.Fatal("the timer fired early")
		}
	}
	time.AfterFunc(time.Millisecond, p.Wake)
	if ready := wait(mesh.Never); ready != 1<<wakeSource {
		t.Fatalf("a timer that has fired is still ready, or Wake was missed: %b", ready)
	}

	out.Write([]byte("one"))
	out.Write([]byte("three"))
	batch := NewBatch(4)
	ready := wait(mesh.Never)
	if n, _ := batch.Read(in); ready != 1<<3 || n != 2 || string(batch.Packet(0)) != "one" || string(batch.Packet(1)) != "thre" {
		t.Fatalf("ready %b, with %d packets", ready, n)
	}
	if _, errno := batch.Read(in); errno != unix.EAGAIN {
		t.Errorf("a drained socket gave %v", errno)
	}
	if n := testing.AllocsPerRun(10, func() { wait(p.Now().Add(50 * time.Microsecond)) }); n != 0 {
		t.Errorf("a wait allocates %v times", n)
	}
}
