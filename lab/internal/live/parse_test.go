package live

import (
	"reflect"
	"testing"
	"time"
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

func TestControlFramesPassAFullQueue(t *testing.T) {
	frame := func(control, receiver, tid byte) *packet {
		data := make([]byte, 40)
		data[0], data[receiverAt], data[headerSize] = control, receiver, tid
		return &packet{data: data}
	}
	var c card
	held := 0
	for c.push(frame(0x88, 2, 0)) {
		held++
	}
	for name, p := range map[string]*packet{"action": frame(0xd0, 2, 0), "group": frame(0x08, 0xff, 0), "voice": frame(0x88, 2, 6)} {
		if !c.push(p) || c.pop() != p {
			t.Errorf("a %s frame waited behind %d data frames", name, held)
		}
	}
}

func FuzzParsers(f *testing.F) {
	f.Add([]byte(pingText))
	f.Fuzz(func(t *testing.T, b []byte) {
		if pings, _ := ParsePings(string(b), 3); pings.Sent > 3 {
			t.Errorf("counted %d of 3", pings.Sent)
		}
		if len(b) >= receiverAt+6 && isIBSSBeacon(b) && !isUrgent(b) {
			t.Error("a beacon is not urgent")
		}
	})
}
