package hwsim

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/mdlayher/genetlink"
	mnetlink "github.com/mdlayher/netlink"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/lab/internal/namespaces"
)

// AddRadio gives a host a new radio with one interface, down and in managed
// mode, as a real one starts. It must not be called once Serve has been.
func (c *Conn) AddRadio(host *namespaces.Host, name string, mac [6]byte) error {
	c.out.begin(c.family, unix.NLM_F_ACK, cmdNewRadio)
	c.out.put(attrPermanentAddr, mac[:])
	c.out.put(attrDestroyOnClose, nil)
	if err := c.call(); err != nil {
		return fmt.Errorf("create a hwsim radio: %w", err)
	}
	if err := move(mac, host); err != nil {
		return fmt.Errorf("move a hwsim radio to its node: %w", err)
	}
	return host.Do(func() error {
		link, err := linkByMAC(mac)
		if err != nil {
			return err
		}
		return netlink.LinkSetName(link, name)
	})
}

func linkByMAC(mac [6]byte) (netlink.Link, error) {
	links, err := netlink.LinkList()
	for _, link := range links {
		if bytes.Equal(link.Attrs().HardwareAddr, mac[:]) {
			return link, nil
		}
	}
	return nil, errors.Join(errors.New("the new radio has no interface"), err)
}

func move(mac [6]byte, host *namespaces.Host) error {
	link, err := linkByMAC(mac)
	if err != nil {
		return err
	}
	// Out of the way of the names that the host has already.
	if err := netlink.LinkSetName(link, "arriving"); err != nil {
		return err
	}
	network, err := host.Network()
	if err != nil {
		return err
	}
	defer network.Close()
	c, err := genetlink.Dial(nil)
	if err != nil {
		return err
	}
	defer c.Close()
	family, err := c.GetFamily(unix.NL80211_GENL_NAME)
	if err != nil {
		return err
	}
	e := mnetlink.NewAttributeEncoder()
	e.Uint32(unix.NL80211_ATTR_IFINDEX, uint32(link.Attrs().Index))
	e.Uint32(unix.NL80211_ATTR_NETNS_FD, uint32(network.Fd()))
	data, err := e.Encode()
	if err != nil {
		return err
	}
	request := genetlink.Message{Header: genetlink.Header{Command: unix.NL80211_CMD_SET_WIPHY_NETNS}, Data: data}
	_, err = c.Execute(request, family.ID, mnetlink.Request|mnetlink.Acknowledge)
	return err
}
