// Package picture draws a topology with one flow's candidates.
package picture

import (
	"fmt"
	"image/color"
	"maps"
	"math"
	"math/cmplx"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/linkstate"
)

const (
	// Arrows and relays that carry less than leastShare of the packets are left out.
	leastShare = 0.005
	// Links weaker than leastDelivery are not drawn.
	leastDelivery = 0.1
	// Above maxNamed nodes, only those that carry packets are named.
	maxNamed = 60

	// Sizes in points.
	width, maxHeight   = 760.0, 640.0
	margin, band       = 50.0, 36.0
	radius, idleRadius = 6.0, 3.0
)

var (
	ink         = color.NRGBA{0x20, 0x20, 0x20, 0xff}
	veil        = color.NRGBA{0xff, 0xff, 0xff, 0xc0}
	grey        = color.NRGBA{0x90, 0x90, 0x90, 0xff}
	sourceColor = color.NRGBA{0xd5, 0x5e, 0x00, 0xff}
	relayColor  = color.NRGBA{0x00, 0x72, 0xb2, 0xff}
	sinkColor   = color.NRGBA{0x00, 0x9e, 0x73, 0xff}
)

// CheckPath refuses a file name whose extension is no format that Save writes.
func CheckPath(path string) error {
	if !slices.Contains([]string{"png", "svg", "pdf"}, format(path)) {
		return fmt.Errorf("cannot tell the format of the picture %q; end its name in .png, .svg or .pdf", path)
	}
	return nil
}

func format(path string) string { return strings.ToLower(strings.TrimPrefix(filepath.Ext(path), ".")) }

// Save draws the links, and an arrow from each node that carries packets to
// each of its candidates. Loads come from the table's chain.
func Save(path, title string, g *linkstate.Graph, t *candidates.Table, loads []model.Load) error {
	if err := CheckPath(path); err != nil {
		return err
	}
	at, measured := locate(g, loads)
	height, scale := at.fit()
	canvas, err := draw.NewFormattedCanvas(width, vg.Length(height), format(path))
	if err != nil {
		return err
	}
	d := drawing{draw.New(canvas), g, at}
	d.FillPolygon(color.White, []vg.Point{{}, {X: width}, d.Max, {Y: d.Max.Y}})
	d.links()
	d.arrows(t, loads)
	d.nodes(loads)
	d.write(complex(width/2, height-band/2), title, 13, ink)
	note := "Nodes are laid out by their links."
	if measured {
		note = fmt.Sprintf("The picture is %.0f m wide.", width/scale)
	} else if len(at) < g.Len() {
		note = fmt.Sprintf("%d of %d nodes are laid out by their links.", len(at), g.Len())
	}
	d.write(complex(width/2, band/2), "Arrows lead to candidates, wider for more packets; the source's show their priority. Grey lines are links. "+note, 9, ink)

	file, err := os.Create(path)
	if err != nil {
		return err
	}
	if _, err := canvas.WriteTo(file); err != nil {
		file.Close()
		return err
	}
	return file.Close()
}

// fit moves the points onto the page, and returns its height and the points to a unit.
func (at places) fit() (height, scale float64) {
	left, right, low, high := math.Inf(1), math.Inf(-1), math.Inf(1), math.Inf(-1)
	for _, p := range at {
		left, right, low, high = min(left, real(p)), max(right, real(p)), min(low, imag(p)), max(high, imag(p))
	}
	const border, tiny = 2*band + margin, 1e-9
	scale = min((width-2*margin)/max(right-left, tiny), (maxHeight-border)/max(high-low, tiny))
	// A straight chain still needs room for its arcs.
	height = max(scale*(high-low)+border, maxHeight/2)
	for node, p := range at {
		at[node] = (p-complex((left+right)/2, (low+high)/2))*complex(scale, 0) + complex(width/2, height/2)
	}
	return height, scale
}

type drawing struct {
	draw.Canvas
	g  *linkstate.Graph
	at places
}

func point(p complex128) vg.Point { return vg.Point{X: vg.Length(real(p)), Y: vg.Length(imag(p))} }

func style(size vg.Length, c color.Color) text.Style {
	sans := font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
	return text.Style{Color: c, Font: sans, XAlign: text.XCenter, YAlign: text.YCenter, Handler: plot.DefaultTextHandler}
}

func (d drawing) write(p complex128, s string, size vg.Length, c color.Color) {
	d.FillText(style(size, c), point(p), s)
}

// label writes a name so that it can be read over arrows.
func (d drawing) label(p complex128, name string) {
	const size = 10
	x, y := complex(float64(style(size, ink).Width(name))/2+1, 0), complex(0, size/2)
	middle := p - 1i
	d.FillPolygon(veil, []vg.Point{point(middle - x - y), point(middle + x - y), point(middle + x + y), point(middle - x + y)})
	d.write(p, name, size, ink)
}

func (d drawing) disc(p complex128, r vg.Length, c color.Color) {
	d.DrawGlyph(draw.GlyphStyle{Color: c, Radius: r, Shape: draw.CircleGlyph{}}, point(p))
}

func (d drawing) links() {
	for _, a := range slices.Sorted(maps.Keys(d.at)) {
		previous := a
		for _, l := range d.g.Out(a) {
			b := l.To
			if _, placed := d.at[b]; !placed || b == previous {
				continue
			}
			previous = b
			// A pair is drawn once, from the end that is heard better.
			p, back := d.g.BestDelivery(a, b), d.g.BestDelivery(b, a)
			if p >= leastDelivery && (p > back || p == back && a < b) {
				shade := grey
				shade.A = uint8(15 + 85*p)
				d.StrokeLines(draw.LineStyle{Color: shade, Width: 0.6}, []vg.Point{point(d.at[a]), point(d.at[b])})
			}
		}
	}
}

func (d drawing) arrows(t *candidates.Table, loads []model.Load) {
	for i, l := range slices.Backward(loads) {
		for rank, c := range t.Routes[l.Node].Candidates {
			from, here := d.at[l.Node]
			to, there := d.at[c.Node]
			switch {
			case !here || !there || l.Passes[rank] < leastShare:
			case i == 0:
				middle := d.arrow(from, to, l.Passes[rank], sourceColor)
				d.disc(middle, 7, sourceColor)
				d.write(middle+1i, strconv.Itoa(rank+1), 9, color.White)
			default:
				d.arrow(from, to, l.Passes[rank], relayColor)
			}
		}
	}
}

// arrow returns its middle. It bends, so that arrows along one line stay apart.
func (d drawing) arrow(from, to complex128, share float64, c color.NRGBA) complex128 {
	bend := (from+to)/2 + (to-from)*0.15i
	if cmplx.Abs(to-from) > 2*radius {
		thickness := 0.3 + 4*math.Sqrt(share)
		along, head := cmplx.Rect(1, cmplx.Phase(to-bend)), complex(4+1.8*thickness, 0)
		tip := to - along*radius
		base := tip - along*head
		c.A = uint8(110 + 145*math.Sqrt(min(share, 1)))
		var path vg.Path
		path.Move(point(from))
		path.QuadTo(point(bend), point(base))
		d.SetLineStyle(draw.LineStyle{Color: c, Width: vg.Length(thickness)})
		d.Stroke(path)
		d.FillPolygon(c, []vg.Point{point(tip), point(base + along*head*0.4i), point(base - along*head*0.4i)})
	}
	return (from + 2*bend + to) / 4
}

func (d drawing) nodes(loads []model.Load) {
	busy := map[linkstate.Index]color.Color{}
	for _, l := range loads {
		if l.Share >= leastShare {
			busy[l.Node] = relayColor
		}
	}
	busy[loads[0].Node], busy[loads[len(loads)-1].Node] = sourceColor, sinkColor
	for _, node := range slices.Sorted(maps.Keys(d.at)) {
		p, name := d.at[node], d.g.Node(node).Name
		if c, ok := busy[node]; ok {
			d.disc(p, radius, c)
			d.label(p-(radius+7)*1i, name)
			continue
		}
		if d.disc(p, idleRadius, grey); len(d.at) <= maxNamed {
			d.write(p-(idleRadius+6)*1i, name, 8, grey)
		}
	}
}
