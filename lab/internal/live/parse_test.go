package live

import (
	"reflect"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/medium"
)

const pingText = `PING 10.77.0.7 (10.77.0.7) 56(84) bytes of data.
[100.000001] 64 bytes from 10.77.0.7: icmp_seq=1 ttl=64 time=2.15 ms
[100.000900] 64 bytes from 10.77.0.7: icmp_seq=1 ttl=64 time=3.05 ms (DUP!)
[100.100000] From 10.77.0.1 icmp_seq=2 Destination Host Unreachable
[100.300000] 64 bytes from fd77::7: icmp_seq=3 ttl=64 time=100 ms
[100.400000] 64 bytes from 10.77.0.7: icmp_seq=4 ttl=64 time=1.00 ms

--- 10.77.0.7 ping statistics ---
4 packets transmitted, 3 received, +1 duplicates, +1 errors, 25% packet loss, time 300ms
`

func TestParsePings(t *testing.T) {
	want := Pings{Sent: 3, Duplicates: 1, Replies: []Reply{
		{1, time.Unix(100, 1000), 2150 * time.Microsecond}, {3, time.Unix(100, 3e8), 100 * time.Millisecond},
	}}
	if got, finished := ParsePings(pingText, 3); !finished || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func dataFrame(control, receiver, tid byte) []byte {
	data := make([]byte, 1000)
	data[0], data[receiverAt], data[headerSize] = control, receiver, tid
	return data
}

func TestClasses(t *testing.T) {
	for name, c := range map[string]struct {
		frame    []byte
		injected bool
		want     medium.Class
	}{
		"data":            {dataFrame(0x88, 2, 0), false, medium.BestEffort},
		"no QoS field":    {dataFrame(0x08, 2, 6), false, medium.BestEffort},
		"video":           {dataFrame(0x88, 2, 5), false, medium.Video},
		"voice":           {dataFrame(0x88, 2, 6), false, medium.Voice},
		"action":          {dataFrame(0xd0, 2, 0), false, medium.Voice},
		"group":           {dataFrame(0x08, 0xff, 0), false, medium.Voice},
		"injected, group": {dataFrame(0x08, 0xff, 0), true, medium.BestEffort},
		"injected, voice": {dataFrame(0x88, 0xff, 7), true, medium.Voice},
	} {
		if got := classOf(c.frame, c.injected); got != c.want {
			t.Errorf("%s: class %d, want %d", name, got, c.want)
		}
	}
}

func TestVoicePassesAFullQueue(t *testing.T) {
	var c card
	first := new(packet)
	for p := first; c.admit(p, medium.BestEffort); {
		p = new(packet)
	}
	if c.other != maxOther || c.admit(new(packet), medium.Video) || !c.admit(new(packet), medium.Voice) {
		t.Errorf("holds %d of voice and %d others", c.voice, c.other)
	}
	if new(air).Freed(first); !c.admit(new(packet), medium.BestEffort) {
		t.Error("a frame that left made no room")
	}
}

func FuzzParsers(f *testing.F) {
	f.Add([]byte(pingText))
	f.Fuzz(func(t *testing.T, b []byte) {
		if pings, _ := ParsePings(string(b), 3); pings.Sent > 3 {
			t.Errorf("counted %d of 3", pings.Sent)
		}
		if len(b) >= receiverAt+6 && classOf(b, false) != medium.Voice && isBeacon(b) {
			t.Error("a beacon waits behind data")
		}
	})
}
