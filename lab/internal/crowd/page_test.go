package crowd

import (
	"context"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/vishvananda/netlink"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/lab/internal/world"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

var screenshot = flag.String("screenshot", "", "save a picture of the page as this PNG `file`")

const (
	leipzig     = "../../../../shared/data/leipzig.csv"
	hostileName = `<img src=x onerror="alert(1)">'&amp;` + "\x1b[2J\u202e"
)

// TestPage runs in a network namespace, so the browser can reach nothing but soard.
func TestPage(t *testing.T) {
	if _, err := exec.LookPath("chromium"); err != nil {
		t.Skip("chromium is not on PATH")
	}
	spec := world.Spec{Kind: world.Namespaces, Programs: []string{labtest.Build(t, "soard"), "ping"}}
	dir := labtest.Run(t, spec, checkPage)
	if *screenshot != "" {
		labtest.Check(t, os.WriteFile(*screenshot, labtest.Must(os.ReadFile(filepath.Join(dir, "page.png")))(t), 0o644))
	}
}

func checkPage(t *testing.T, dir string) {
	labtest.Check(t, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}))
	top, err := topology.Load(leipzig)
	if err != nil {
		t.Log("Leipzig's map is absent, so a grid stands in for it")
		top = labtest.Must(topology.Load("grid:size=9"))(t)
	}
	graph := top.Graph(mesh.Rate6)
	self := mostLossy(graph)
	c := join(t, func(f func() error) error { return f() }, "soard", top, self, func(_ sim.Index, cfg *node.Config) { cfg.Position = nil })
	routes := c.await(t, "a route to most nodes", control.CommandRoutes, func(r control.Reply) bool { return len(r.Routes) >= len(top.Nodes)*9/10 }).Routes
	far := slices.MaxFunc(routes, func(a, b control.Route) int {
		return 3*(len(a.Candidates)-len(b.Candidates)) + len(a.DefaultPath) - len(b.DefaultPath)
	})
	c.addFlow(t, sim.Flow{From: labtest.Must(top.Find(far.Name))(t), To: self, Load: 60})
	ping := exec.CommandContext(t.Context(), "ping", "-q", "-i", "0.05", "-s", "1300", far.Prefixes[0].Prefix.Addr().String())
	labtest.Check(t, ping.Start())

	b := openBrowser(t)
	b.await(t, fmt.Sprintf(`all(".node").length == %d && all(".link").length >= %[1]d`, len(top.Nodes)))
	b.await(t, fmt.Sprintf(`all("#neighbors tbody tr").length > %d / 2 && text("#neighbors").includes("6 Mb/s")`, len(graph.In(self))))
	labtest.Check(t, chromedp.Do(b.ctx, chromedp.Click(chromedp.CSS(fmt.Sprintf(`.node[data-id="%v"]`, far.ID)))))
	b.await(t, fmt.Sprintf(`text("#path").endsWith("→ %s") && all(".node.chosen")[0]?.dataset.id == "%v"`, far.Name, far.ID))
	b.await(t, `all(".node.candidate").length > 0 && all(".node.candidate").length == all("#candidates tbody tr").length`)
	b.await(t, `all("#flows tbody tr").length > 0 && text("#groups").includes("239.1.2.3")`)
	t.Log("nine nodes in ten have a label, and no two nodes overlap")
	b.await(t, `all("text.name, text.strong").length >= 0.9 * all(".node").length`)
	b.await(t, `all(".node").map((n) => n.getBBox()).every((a, i, boxes) => boxes.slice(0, i).every((b) => Math.hypot(a.x - b.x, a.y - b.y) > a.width))`)
	labtest.Check(t, os.WriteFile(filepath.Join(dir, "page.png"), labtest.Must(chromedp.Run(b.ctx, chromedp.CaptureScreenshot()))(t), 0o644))

	t.Log("a neighbour takes a hostile name and becomes a gateway, and the page follows without a reload")
	c.with(t, func(s *sim.Sim) error {
		return s.Reconfigure(labtest.Must(top.Find(far.DefaultPath[1].Name))(t), func(cfg *node.Config) {
			cfg.Name, cfg.Prefixes = hostileName, []netip.Prefix{netip.MustParsePrefix("::/0")}
		})
	})
	b.await(t, fmt.Sprintf(`["#neighbors", "#toward", "#map"].every((part) => text(part).includes(%q))`, control.Printable(hostileName)))
	b.await(t, `all(".node[rx='1']").length == 1 && all("img").length == 1`)
	if complaints := b.complaints.String(); complaints != "" {
		t.Errorf("the browser's console has:\n%s", complaints)
	}

	labtest.Check(t, c.daemon.Process.Kill())
	b.await(t, `text("#state") == "No answer from soard"`)
}

// mostLossy finds a node with many middling links, which needs several candidates.
func mostLossy(g *linkstate.Graph) (lossiest linkstate.Index) {
	most := 0.0
	for i := range linkstate.Index(g.Len()) {
		sum := 0.0
		for _, l := range g.Out(i) {
			sum += l.Delivery * (1 - l.Delivery)
		}
		if sum > most {
			lossiest, most = i, sum
		}
	}
	return lossiest
}

type browser struct {
	ctx        context.Context
	complaints world.Tail
}

func openBrowser(t *testing.T) *browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath("chromium"), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.StartTimeout(patience))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b, messages := &browser{ctx: ctx}, chromedp.Console(ctx)
	go func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			fmt.Fprintln(&b.complaints, m)
		}
	}()
	labtest.Check(t, chromedp.Do(ctx, chromedp.EmulateViewport(1500, 920), chromedp.Navigate("http://"+address+"/")))
	return b
}

// await waits for a JavaScript condition, which may use all(selector) and text(selector).
func (b *browser) await(t *testing.T, condition string) {
	t.Helper()
	script := `{ const all = (s) => [...document.querySelectorAll(s)], text = (s) => all(s)[0].textContent; ` + condition + ` }`
	for end := time.Now().Add(patience / 3); !labtest.Must(chromedp.Run(b.ctx, chromedp.Evaluate[bool](script)))(t); time.Sleep(500 * time.Millisecond) {
		if time.Now().After(end) {
			page, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			t.Fatalf("never true: %s\nconsole: %s\npage: %s", condition, b.complaints.String(), strings.Join(strings.Fields(page), " "))
		}
	}
}
