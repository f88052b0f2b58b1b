package hwsim

import "github.com/soarmesh/soarmesh/mesh"

// step is one rate of a chain, by its index in the kernel's table.
type step struct {
	rate         mesh.Rate
	index, tries byte
}

// Chain is the rates at which the kernel wants a frame tried, each with its number of
// tries. In a status it holds the tries that were made. Steps not in use have none.
type Chain [4]step

// noRate is the index that ends a chain.
const noRate = 0xff

// First returns the chain of a frame that was sent so many times at the first rate.
func (c Chain) First(tries int) Chain { return Chain{{c[0].rate, c[0].index, byte(tries)}} }

// Until returns the chain as far as the first try that arrives, or all of it.
func (c Chain) Until(arrives func(mesh.Rate) bool) (made Chain) {
	for i, s := range c {
		made[i] = step{s.rate, s.index, 0}
		for range s.tries {
			if made[i].tries++; arrives(s.rate) {
				return made
			}
		}
	}
	return made
}

// parseChain reads pairs of index and tries, and triples of index and flags.
func parseChain(f Frequency, pairs, triples []byte) (c Chain) {
	rates := f.rates()
	c[0].rate = rates[0]
	for i := 0; i < len(c) && len(pairs) >= 2*(i+1); i++ {
		s := step{rate: rates[0], index: pairs[2*i], tries: pairs[2*i+1]}
		if s.index == noRate && i > 0 {
			break
		}
		if ht := len(triples) >= 3*(i+1) && native.Uint16(triples[3*i+1:])&rateIsMCS != 0; ht && s.index < 32 {
			s.rate = mesh.MCS(s.index)
		} else if int(s.index) < len(rates) {
			s.rate = rates[s.index]
		}
		c[i] = s
	}
	return c
}

func (c Chain) pairs() (b [2 * len(Chain{})]byte) {
	for i, s := range c {
		if b[2*i], b[2*i+1] = s.index, s.tries; s.tries == 0 && i > 0 {
			b[2*i] = noRate
		}
	}
	return b
}
