package wifi

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/internal/nettest"
)

func TestRivalsAndRFKillAreReadFromTheFileSystem(t *testing.T) {
	root := t.TempDir()
	for path, content := range map[string]string{
		"1/comm": "init\n", "20/comm": "wpa_supplicant\n", "21/comm": "NetworkManager\n", "22/comm": "wpa_supplicant\n",
		"class/net/wlan0/phy80211/rfkill3/soft": "1\n", "class/net/wlan0/phy80211/rfkill3/hard": "0\n",
	} {
		nettest.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(root, path)), 0o700))
		nettest.Must(t, os.WriteFile(filepath.Join(root, path), []byte(content), 0o600))
	}
	if got := links.Rivals(root); !slices.Equal(got, []string{"NetworkManager", "wpa_supplicant"}) {
		t.Errorf("got %v", got)
	}
	if soft, hard := rfkill(root, "wlan0"); !soft || hard {
		t.Errorf("got soft %v, hard %v", soft, hard)
	}
}
