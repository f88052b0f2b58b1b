package nl80211

import (
	"encoding/binary"
	"errors"
	"os"
	"reflect"
	"testing"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/genetlink/genltest"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/mesh"
)

type encode func(*netlink.AttributeEncoder)

func nest(kind uint16, children ...encode) encode {
	return func(e *netlink.AttributeEncoder) {
		e.Nested(kind, func(inner *netlink.AttributeEncoder) error {
			for _, child := range children {
				child(inner)
			}
			return nil
		})
	}
}

func u32(kind uint16, v uint32) encode {
	return func(e *netlink.AttributeEncoder) { e.Uint32(kind, v) }
}

func raw(kind uint16, v string) encode {
	return func(e *netlink.AttributeEncoder) { e.Bytes(kind, []byte(v)) }
}

func message(attributes ...encode) genetlink.Message {
	e := netlink.NewAttributeEncoder()
	for _, a := range attributes {
		a(e)
	}
	data, _ := e.Encode()
	return genetlink.Message{Data: data}
}

func client(t *testing.T, answer genltest.Func) *Client {
	c, err := NewClient(genltest.Dial(genltest.ServeFamily(genetlink.Family{ID: 30, Version: 1, Name: "nl80211"}, answer)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func replying(replies ...genetlink.Message) genltest.Func {
	return func(genetlink.Message, netlink.Message) ([]genetlink.Message, error) { return replies, nil }
}

func splitDump() []genetlink.Message {
	band := func(n uint16, parts ...encode) genetlink.Message {
		return message(nest(unix.NL80211_ATTR_WIPHY_BANDS, nest(n, parts...)))
	}
	frequency := func(mhz uint32, flags ...encode) encode {
		return nest(unix.NL80211_BAND_ATTR_FREQS, nest(0, append(flags, u32(unix.NL80211_FREQUENCY_ATTR_FREQ, mhz))...))
	}
	rate := func(v uint32) encode { return nest(0, u32(unix.NL80211_BITRATE_ATTR_RATE, v)) }
	return []genetlink.Message{
		message(nest(unix.NL80211_ATTR_SUPPORTED_IFTYPES, raw(uint16(Managed), ""), raw(uint16(Monitor), ""))),
		band(0, nest(unix.NL80211_BAND_ATTR_RATES, rate(10), rate(55), rate(220), rate(540)), raw(unix.NL80211_BAND_ATTR_HT_MCS_SET, "\x81\x01\x00\x00\x01")),
		message(raw(unix.NL80211_ATTR_WIPHY_SELF_MANAGED_REG, "")),
		band(0, raw(unix.NL80211_BAND_ATTR_HT_CAPA, string(binary.NativeEndian.AppendUint16(nil, 0x11ef)))),
		band(0, frequency(2412, raw(unix.NL80211_FREQUENCY_ATTR_NO_HT40_MINUS, ""))),
		band(0, frequency(2484, raw(unix.NL80211_FREQUENCY_ATTR_DISABLED, ""))),
		band(1, frequency(5260, raw(unix.NL80211_FREQUENCY_ATTR_NO_IR, ""), raw(unix.NL80211_FREQUENCY_ATTR_RADAR, ""))),
		band(3, frequency(5955)),
	}
}

func TestRadioJoinsASplitDump(t *testing.T) {
	got, err := client(t, replying(splitDump()...)).Radio(0)
	want := Radio{SelfManaged: true, Modes: []Mode{Managed, Monitor}, Bands: [2]Band{
		{[]Frequency{{MHz: 2412, NotWideBelow: true}, {MHz: 2484, Disabled: true}}, []mesh.Rate{mesh.Rate1, mesh.Rate5_5, mesh.Rate54, mesh.MCS(0), mesh.MCS(7), mesh.MCS(8)}, true, 0x11ef},
		{Frequencies: []Frequency{{MHz: 5260, NoIR: true, Radar: true}}},
	}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestInterfacesSkipsThoseWithNoDevice(t *testing.T) {
	got, err := client(t, replying(
		message(u32(unix.NL80211_ATTR_WIPHY, 2), u32(unix.NL80211_ATTR_IFTYPE, unix.NL80211_IFTYPE_P2P_DEVICE)),
		message(u32(unix.NL80211_ATTR_IFINDEX, 4), raw(unix.NL80211_ATTR_IFNAME, "wlan0\x00"), u32(unix.NL80211_ATTR_WIPHY, 2),
			u32(unix.NL80211_ATTR_IFTYPE, uint32(Monitor)), u32(unix.NL80211_ATTR_WIPHY_FREQ, 2437),
			u32(unix.NL80211_ATTR_CHANNEL_WIDTH, unix.NL80211_CHAN_WIDTH_5)),
	)).Interfaces()
	if want := []Interface{{4, "wlan0", 2, Monitor, Tuning{2437, unix.NL80211_CHAN_WIDTH_5, 0}, ""}}; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func sighting(capability string, more ...encode) genetlink.Message {
	return message(nest(unix.NL80211_ATTR_BSS, append(more, raw(unix.NL80211_BSS_BSSID, "\x02\x00\x00\x00\x00\x07"),
		u32(unix.NL80211_BSS_FREQUENCY, 2412), raw(unix.NL80211_BSS_CAPABILITY, capability),
		raw(unix.NL80211_BSS_INFORMATION_ELEMENTS, "\x00\x04mesh\x01\x01\x8c"))...))
}

func TestSightingsAreOfAdhocCells(t *testing.T) {
	got, err := client(t, replying(
		sighting("\x01\x01"), sighting("\x02\x02"), sighting("\x02\x02", u32(unix.NL80211_BSS_STATUS, unix.NL80211_BSS_STATUS_IBSS_JOINED)),
	)).Sightings(4)
	if err != nil || len(got) != 2 || got[0].Joined || !got[1].Joined || got[0].String() != `"mesh" with BSSID 02:00:00:00:00:07 on channel 1` {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestRefusalIsItsErrno(t *testing.T) {
	c := client(t, func(genetlink.Message, netlink.Message) ([]genetlink.Message, error) {
		return nil, genltest.Error(int(unix.EBUSY))
	})
	if err := c.Tune(4, Tuning{Frequency: 2412}); !errors.Is(err, unix.EBUSY) {
		t.Errorf("got %v", err)
	}
}

func TestChannelNumbers(t *testing.T) {
	for f, want := range map[MHz]mesh.Channel{0: 0, 2412: 1, 2472: 13, 2484: 14, 5180: 36, 5825: 165, 5955: 0} {
		if got := f.Channel(); got != want {
			t.Errorf("%d MHz: got %d, want %d", f, got, want)
		}
	}
}

func FuzzReplies(f *testing.F) {
	for _, m := range splitDump() {
		f.Add(m.Data)
	}
	f.Add(sighting("\x02\x02").Data)
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = decode(data, new(Sighting).read), decode(data, new(station).read)
		var r Radio
		_, _ = decode(data, r.read), decode(data, new(Interface).read)
		for _, rate := range append(r.Bands[0].Rates, r.Bands[1].Rates...) {
			if !rate.Valid() || rate == mesh.Wired {
				t.Fatalf("rate %d", rate)
			}
		}
	})
}

func TestNoGenericNetlinkMeansNoRadios(t *testing.T) {
	refusing := func(errno unix.Errno) (*Client, error) {
		return dial(func(*netlink.Config) (*genetlink.Conn, error) { return nil, os.NewSyscallError("socket", errno) })
	}
	c, err := refusing(unix.EPROTONOSUPPORT)
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	if found, err := c.Interfaces(); len(found) > 0 || err != nil {
		t.Errorf("got %v, %v", found, err)
	}
	if _, err := refusing(unix.EACCES); !errors.Is(err, unix.EACCES) {
		t.Errorf("a refusal gave %v", err)
	}
}
