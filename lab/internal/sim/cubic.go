package sim

import (
	"errors"
	"reflect"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

// congestionControl is gVisor's unexported interface of the same name.
type congestionControl interface {
	HandleLossDetected()
	HandleRTOExpired()
	Update(packetsAcked int, rtt time.Duration)
	PostRecovery()
}

// minDeviation makes the timeout at least 200 ms more than the round trip, as in Linux.
const minDeviation = 50 * time.Millisecond

// linuxCubic corrects gVisor's sender where it is far from Linux's, which the
// simulator stands in for. gVisor drops the fraction of each increase, so its
// window stalls; an ACK can shrink the window, even to zero and for good; and its
// round-trip estimate lags when ACKs are few, which brings needless timeouts.
type linuxCubic struct {
	congestionControl
	sender *tcp.TCPSenderState
	curve  *tcp.TCPCubicState
	rtt    *tcp.TCPRTTState
	// credit is the fraction of a segment that the window has yet to gain.
	credit              float64
	smoothed, deviation time.Duration
}

// field returns a struct's field for writing, exported or not, or the zero Value.
func field(owner reflect.Value, path ...string) reflect.Value {
	for _, name := range path {
		if owner = reflect.Indirect(owner); owner.Kind() != reflect.Struct {
			return reflect.Value{}
		}
		owner = owner.FieldByName(name)
	}
	if !owner.CanAddr() {
		return reflect.Value{}
	}
	return reflect.NewAt(owner.Type(), owner.Addr().UnsafePointer()).Elem()
}

func fieldOf[T any](owner reflect.Value, path ...string) (address *T) {
	if value := field(owner, path...); value.IsValid() {
		address, _ = reflect.TypeAssert[*T](value.Addr())
	}
	return address
}

// correctCubic installs linuxCubic in a connected socket. gVisor has no interface for that.
func correctCubic(socket tcpip.Endpoint) (*linuxCubic, error) {
	endpoint := reflect.ValueOf(socket)
	c := &linuxCubic{
		sender: fieldOf[tcp.TCPSenderState](endpoint, "snd", "TCPSenderState"),
		rtt:    fieldOf[tcp.TCPRTTState](endpoint, "snd", "rtt", "TCPRTTState"),
	}
	if installed := field(endpoint, "snd", "cc"); installed.Kind() == reflect.Interface && reflect.TypeOf(c).Implements(installed.Type()) {
		c.congestionControl, _ = reflect.TypeAssert[congestionControl](installed)
		if c.curve = fieldOf[tcp.TCPCubicState](installed.Elem(), "TCPCubicState"); c.sender != nil && c.rtt != nil && c.curve != nil {
			installed.Set(reflect.ValueOf(c))
			return c, nil
		}
	}
	return nil, errors.New("this version of gVisor keeps its TCP sender's state elsewhere; build with the one in go.mod")
}

// Update is called for each ACK of new data outside fast recovery.
func (c *linuxCubic) Update(packetsAcked int, rtt time.Duration) {
	packetsAcked = max(packetsAcked, 0)
	c.estimate(rtt)
	window := c.sender.SndCwnd
	avoiding := window >= c.sender.Ssthresh
	if c.congestionControl.Update(packetsAcked, rtt); !avoiding {
		c.sender.SndCwnd = max(c.sender.SndCwnd, window)
		return
	}
	// RFC 9438: close the gap to the target in one round trip, by half the window at most.
	gap := max(c.curve.WC, c.curve.WEst)/float64(window) - 1
	c.credit += float64(packetsAcked) * min(max(gap, 0), 0.5)
	whole := int(c.credit)
	c.sender.SndCwnd, c.credit = window+whole, c.credit-float64(whole)
}

// estimate is RFC 6298 on every ACK.
func (c *linuxCubic) estimate(sample time.Duration) {
	if sample < 0 {
		return
	}
	if c.smoothed == 0 {
		c.smoothed, c.deviation = sample, sample/2
	}
	c.deviation += ((sample - c.smoothed).Abs() - c.deviation) / 4
	c.smoothed += (sample - c.smoothed) / 8
	c.rtt.SRTT, c.rtt.RTTVar = max(c.smoothed, tcp.MinSRTT), max(c.deviation, minDeviation)
	c.sender.RTO = min(c.rtt.SRTT+4*c.rtt.RTTVar, tcp.MaxRTO)
}
