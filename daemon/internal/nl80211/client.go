// Package nl80211 asks the kernel's wireless stack for the little that the
// daemon needs: what a radio can do, and its interface's mode, channel and cell.
package nl80211

import (
	"errors"
	"fmt"
	"os"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Mode is an interface's type.
type Mode uint32

// The modes that the daemon meets most.
const (
	Managed   Mode = unix.NL80211_IFTYPE_STATION
	Monitor   Mode = unix.NL80211_IFTYPE_MONITOR
	Adhoc     Mode = unix.NL80211_IFTYPE_ADHOC
	MeshPoint Mode = unix.NL80211_IFTYPE_MESH_POINT
)

func (m Mode) String() string {
	names := [...]string{"unspecified", "ad hoc", "managed", "access point", "AP VLAN", "WDS", "monitor", "mesh point"}
	if m < Mode(len(names)) {
		return names[m]
	}
	return fmt.Sprintf("type %d", uint32(m))
}

// Phy numbers a radio.
type Phy uint32

// Interface is a network interface on a radio.
type Interface struct {
	Index int
	Name  string
	Phy   Phy
	Mode  Mode
	Tuning
	// SSID is that of the network that it is in, if any.
	SSID string
}

// Client talks to nl80211. The zero Client is a kernel without it.
type Client struct {
	conn   *genetlink.Conn
	family genetlink.Family
}

// Dial connects. A kernel with no wireless stack gives a Client with no interfaces.
func Dial() (*Client, error) { return dial(genetlink.Dial) }

func dial(open func(*netlink.Config) (*genetlink.Conn, error)) (*Client, error) {
	conn, err := open(nil)
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		// Emulators such as qemu-user have no generic netlink at all.
		return &Client{}, nil
	} else if err != nil {
		return nil, fmt.Errorf("opening generic netlink: %w", err)
	}
	return NewClient(conn)
}

// NewClient takes over a connection.
func NewClient(conn *genetlink.Conn) (*Client, error) {
	family, err := conn.GetFamily(unix.NL80211_GENL_NAME)
	if err == nil {
		return &Client{conn, family}, nil
	}
	_ = conn.Close()
	if errors.Is(err, os.ErrNotExist) {
		return &Client{}, nil
	}
	return nil, fmt.Errorf("looking up nl80211: %w", err)
}

// Close ends the connection.
func (c *Client) Close() {
	if c.conn != nil {
		_ = c.conn.Close()
	}
}

// Interfaces lists the wireless interfaces of this network namespace.
func (c *Client) Interfaces() ([]Interface, error) {
	if c.conn == nil {
		return nil, nil
	}
	replies, err := c.execute(unix.NL80211_CMD_GET_INTERFACE, netlink.Dump, netlink.NewAttributeEncoder())
	if err != nil {
		return nil, err
	}
	var all []Interface
	for _, reply := range replies {
		var ifi Interface
		if err := decode(reply.Data, ifi.read); err != nil {
			return nil, err
		}
		if ifi.Index != 0 { // A P2P device has no network interface.
			all = append(all, ifi)
		}
	}
	return all, nil
}

func (ifi *Interface) read(a *netlink.AttributeDecoder) {
	switch a.Type() {
	case unix.NL80211_ATTR_IFINDEX:
		ifi.Index = int(a.Uint32())
	case unix.NL80211_ATTR_IFNAME:
		ifi.Name = a.String()
	case unix.NL80211_ATTR_WIPHY:
		ifi.Phy = Phy(a.Uint32())
	case unix.NL80211_ATTR_IFTYPE:
		ifi.Mode = Mode(a.Uint32())
	case unix.NL80211_ATTR_SSID:
		ifi.SSID = string(a.Bytes())
	default:
		ifi.Tuning.read(a)
	}
}

// SetMode changes the mode of an interface, which should be down.
func (c *Client) SetMode(index int, mode Mode) error {
	e := about(index)
	e.Uint32(unix.NL80211_ATTR_IFTYPE, uint32(mode))
	_, err := c.execute(unix.NL80211_CMD_SET_INTERFACE, netlink.Acknowledge, e)
	return err
}

// Domain returns the country code whose rules bind a radio; "00" is the world's.
func (c *Client) Domain(phy Phy) (code string, err error) {
	e := netlink.NewAttributeEncoder()
	e.Uint32(unix.NL80211_ATTR_WIPHY, uint32(phy))
	replies, err := c.execute(unix.NL80211_CMD_GET_REG, 0, e)
	if err != nil || len(replies) == 0 {
		return "", err
	}
	err = decode(replies[0].Data, func(a *netlink.AttributeDecoder) {
		if a.Type() == unix.NL80211_ATTR_REG_ALPHA2 {
			code = a.String()
		}
	})
	return code, err
}

// execute reduces a refusal to its errno, since callers supply the context.
func (c *Client) execute(command uint8, flags netlink.HeaderFlags, e *netlink.AttributeEncoder) ([]genetlink.Message, error) {
	if c.conn == nil {
		return nil, unix.ENODEV
	}
	data, err := e.Encode()
	if err != nil {
		return nil, err
	}
	request := genetlink.Message{Header: genetlink.Header{Command: command, Version: c.family.Version}, Data: data}
	replies, err := c.conn.Execute(request, c.family.ID, netlink.Request|flags)
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return nil, errno
	}
	return replies, err
}

func decode(data []byte, read func(*netlink.AttributeDecoder)) error {
	a, err := netlink.NewAttributeDecoder(data)
	if err != nil {
		return err
	}
	for a.Next() {
		read(a)
	}
	return a.Err()
}

// each reads the attributes nested in the current one.
func each(a *netlink.AttributeDecoder, read func(*netlink.AttributeDecoder)) {
	a.Nested(func(inner *netlink.AttributeDecoder) error {
		for inner.Next() {
			read(inner)
		}
		return nil
	})
}
