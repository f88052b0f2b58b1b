package drivers

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestTheManualShowsTheTable(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/adapters.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, d := range All {
		long := map[bool]string{true: "yes", false: "no"}[d.LongFrames]
		row := fmt.Sprintf("\n| %s | %s | %s | %s |", d.Title, cmp.Or(d.Injection, "?"), cmp.Or(d.Broadcasts, "set once"), long)
		if d.Title != "" && !strings.Contains(string(manual), row) {
			t.Errorf("docs/adapters.md lacks%s", row)
		}
	}
}

func TestDriversAreKnownByEthtoolsNames(t *testing.T) {
	for name, want := range map[string]Injection{
		"ath9k": AsAsked, "mt76x2u": AsAsked, "rtl88xxau_wfb": AsAsked, "rtl88x2eu": AsAsked, "rtl88XXau": MayIgnore,
		"ath9k_htc": IgnoresRate, "mt7921u": IgnoresRate, "mt7925e": IgnoresRate, "rtw_8821cu": IgnoresRate, "rtw88_8821au": IgnoresRate,
		"ath10k_pci": Discarded, "brcmfmac": Discarded, "": Unknown, "e1000": Unknown,
	} {
		if got := Named(name).Injection; got != want {
			t.Errorf("%s: injected frames %q, want %q", name, got, want)
		}
	}
}
