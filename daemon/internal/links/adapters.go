package links

import (
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/mesh"
)

// Adapter describes a Wi-Fi interface that soard might use.
type Adapter struct {
	Name, Driver, Domain     string
	Mode                     nl80211.Mode
	CanMonitor               bool
	SoftBlocked, HardBlocked bool
	// Channels are those on which it may send.
	Channels []mesh.Channel
}

// Adapters lists the Wi-Fi interfaces of this network namespace. It needs no privilege.
func Adapters() ([]Adapter, error) {
	client, err := nl80211.Dial()
	if err != nil {
		return nil, err
	}
	defer client.Close()
	wifis, err := client.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("listing the wireless interfaces: %w", err)
	}
	var adapters []Adapter
	for _, w := range wifis {
		radio, err := client.Radio(w.Phy)
		if err != nil {
			return adapters, fmt.Errorf("asking nl80211 about %s: %w", w.Name, err)
		}
		a := Adapter{
			Name: w.Name, Driver: linux{}.driver(w.Name), Mode: w.Mode,
			CanMonitor: slices.Contains(radio.Modes, nl80211.Monitor), Channels: usableChannels(radio),
		}
		a.Domain, _ = client.Domain(w.Phy)
		a.SoftBlocked, a.HardBlocked = rfkill("/sys", w.Name)
		adapters = append(adapters, a)
	}
	return adapters, nil
}
