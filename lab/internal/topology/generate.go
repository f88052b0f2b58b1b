package topology

import (
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/soarmesh/soarmesh/mesh"
)

var generators = map[string]func(*parameters) (*Topology, error){
	"diamond": diamond, "chain": chain, "grid": grid, "random": random,
}

// nominalSpacing lays out generators whose links do not follow from positions.
const nominalSpacing = 100.0

const maxMetres = 1e6

func numbered(count int) []Node {
	nodes := make([]Node, count)
	for i := range nodes {
		nodes[i].Name = "n" + strconv.Itoa(i)
	}
	return nodes
}

// diamond is figure 1 of Rozner et al.: only the source's links to the relays lose frames.
func diamond(p *parameters) (*Topology, error) {
	relays := p.count("relays", 5, 1, 500)
	delivery := p.share("delivery", 0.2)
	if err := p.finish(); err != nil {
		return nil, err
	}
	dst := Index(relays + 1)
	nodes := []Node{{Name: "src", Position: &mesh.Position{}}}
	var links []Link
	for r := Index(1); r < dst; r++ {
		y := nominalSpacing * float64(dst-2*r) / float64(dst)
		nodes = append(nodes, Node{Name: "r" + strconv.Itoa(int(r)), Position: &mesh.Position{X: nominalSpacing, Y: y}})
		links = append(links, Link{From: 0, To: r, Delivery: delivery}, Link{From: r, To: 0, Delivery: 1})
		for other := r + 1; other <= dst; other++ {
			links = append(links, Both(r, other, 1)...)
		}
	}
	return New(p.spec, append(nodes, Node{Name: "dst", Position: &mesh.Position{X: 2 * nominalSpacing}}), links)
}

// chainChannels do not overlap.
var chainChannels = []mesh.Channel{1, 6, 11}

func chain(p *parameters) (*Topology, error) {
	hops := p.count("hops", 4, 1, MaxNodes-1)
	if spacing := p.number("spacing", 0, 1, maxMetres); spacing > 0 {
		return placeWith(p, lattice(1, hops+1, spacing))
	}
	delivery, skip := p.share("delivery", 1), p.share("skip", 0.71)
	back := p.share("back", skip)
	channels := p.count("channels", 1, 1, len(chainChannels))
	cable, bottleneck := p.count("cable", 0, 1, hops), p.bottleneck()
	if cable == 0 && bottleneck != (Bottleneck{}) {
		p.fail("capacity and delay are those of a cable; name its hop, as in cable=1")
	}
	if err := p.finish(); err != nil {
		return nil, err
	}
	var links []Link
	for hop := range hops {
		a := Index(hop)
		pair := Both(a, a+1, delivery)
		for i := range pair {
			pair[i].Channel = chainChannels[hop%channels]
			if hop+1 == cable {
				pair[i].Rate, pair[i].Delivery, pair[i].Bottleneck = mesh.Wired, 1, bottleneck
			}
		}
		links = append(links, pair...)
		// A frame skips a node only over two radio hops on one channel.
		if hop+2 <= hops && channels == 1 && cable != hop+1 && cable != hop+2 {
			links = append(links, Link{From: a, To: a + 2, Delivery: skip}, Link{From: a + 2, To: a, Delivery: back})
		}
	}
	return New(p.spec, laidOut(1, hops+1), links)
}

func grid(p *parameters) (*Topology, error) {
	const maxSide = 100
	size := p.count("size", 5, 2, maxSide)
	rows, columns := p.count("rows", size, 1, maxSide), p.count("columns", size, 1, maxSide)
	if spacing := p.number("spacing", 0, 1, maxMetres); spacing > 0 {
		return placeWith(p, lattice(rows, columns, spacing))
	}
	delivery, skip := p.share("delivery", 1), p.share("skip", 0.5)
	if err := p.finish(); err != nil {
		return nil, err
	}
	steps := []struct {
		down, right int
		delivery    float64
	}{{0, 1, delivery}, {1, 0, delivery}, {0, 2, skip}, {2, 0, skip}, {1, 1, skip}, {1, -1, skip}}
	var links []Link
	for i := range rows * columns {
		for _, step := range steps {
			if row, column := i/columns+step.down, i%columns+step.right; row < rows && column >= 0 && column < columns {
				links = append(links, Both(Index(i), Index(row*columns+column), step.delivery)...)
			}
		}
	}
	return New(p.spec, laidOut(rows, columns), links)
}

func random(p *parameters) (*Topology, error) {
	count := p.count("nodes", 8, 2, MaxNodes)
	side := p.number("diagonal", 400, 1, maxMetres) / math.Sqrt2
	rng := rand.New(rand.NewPCG(uint64(p.count("seed", 1, 0, math.MaxInt32)), 0))
	positions := make([]mesh.Position, count)
	for i := 1; i < count-1; i++ {
		positions[i] = mesh.Position{X: side * rng.Float64(), Y: side * rng.Float64()}
	}
	positions[count-1] = mesh.Position{X: side, Y: side}
	return placeWith(p, positions)
}

// placeWith reads the parameters of the propagation model, and applies it.
func placeWith(p *parameters, positions []mesh.Position) (*Topology, error) {
	radio := NS2
	if p.choice("radio", "ns2", "glomosim") == "glomosim" {
		radio = GloMoSim
	}
	model := radio(p.number("beta", 2.7, 1, 10), p.number("sigma", 6, 0, 30))
	model.MinDelivery = p.share("min", model.MinDelivery)
	model.ByRate = p.choice("rates", "equal", "signal") == "signal"
	if err := p.finish(); err != nil {
		return nil, err
	}
	return Place(p.spec, positions, model)
}

func lattice(rows, columns int, spacing float64) []mesh.Position {
	positions := make([]mesh.Position, rows*columns)
	for i := range positions {
		positions[i] = mesh.Position{X: spacing * float64(i%columns), Y: spacing * float64(i/columns)}
	}
	return positions
}

func laidOut(rows, columns int) []Node {
	nodes := numbered(rows * columns)
	for i, position := range lattice(rows, columns, nominalSpacing) {
		nodes[i].Position = &position
	}
	return nodes
}
