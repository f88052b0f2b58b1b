package wifi

import (
	"fmt"
	"path/filepath"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
)

// Adapter describes a Wi-Fi interface that soard might use.
type Adapter struct {
	Name, Driver, Domain string
	Mode                 nl80211.Mode
	// Modes are those that soard can put it in.
	Modes                    []node.Mode
	SelfManaged              bool
	SoftBlocked, HardBlocked bool
	// Channels are those on which it may send.
	Channels []mesh.Channel
}

// Adapters lists the Wi-Fi interfaces of this network namespace. It needs no privilege.
func Adapters() ([]Adapter, error) {
	client, err := links.Dial()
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
		hardware, err := client.Radio(w.Phy)
		if err != nil {
			return adapters, fmt.Errorf("asking nl80211 about %s: %w", w.Name, err)
		}
		a := Adapter{
			Name: w.Name, Driver: client.Driver(w.Name), Mode: w.Mode,
			Modes: links.Modes(hardware), SelfManaged: hardware.SelfManaged, Channels: usableChannels(hardware),
		}
		a.Domain, _ = client.Domain(w.Phy)
		a.SoftBlocked, a.HardBlocked = rfkill("/sys", w.Name)
		adapters = append(adapters, a)
	}
	return adapters, nil
}

// rfkill reports which switches block an interface, from the sysfs at root.
func rfkill(root, name string) (soft, hard bool) {
	switches, _ := filepath.Glob(filepath.Join(root, "class/net", name, "phy80211/rfkill*"))
	for _, dir := range switches {
		soft = soft || links.ReadWord(filepath.Join(dir, "soft")) == "1"
		hard = hard || links.ReadWord(filepath.Join(dir, "hard")) == "1"
	}
	return soft, hard
}
