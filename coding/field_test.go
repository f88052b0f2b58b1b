package coding

import (
	"bytes"
	"testing"
)

// slowMul is long multiplication modulo 0x11D.
func slowMul(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

// A router with scalar code and a PC with vector code must agree.
func TestEveryKernelMultipliesInTheSameField(t *testing.T) {
	rng := seeded(1)
	for _, size := range []int{32, 256, 1472} {
		in, base := randomBytes(rng, size), randomBytes(rng, size)
		for i := range min(size, 256) {
			in[i] = byte(i)
		}
		for i := range 256 {
			c := byte(i)
			scaled, sum := make([]byte, size), make([]byte, size)
			for j := range in {
				scaled[j] = slowMul(c, in[j])
				sum[j] = scaled[j] ^ base[j]
			}
			for _, kernel := range []func(byte, []byte, []byte){mulAdd, scalarMulAdd} {
				got := bytes.Clone(base)
				if kernel(c, in, got); !bytes.Equal(got, sum) {
					t.Fatalf("adding %d times %d bytes is wrong", c, size)
				}
			}
			for _, kernel := range []func(byte, []byte){scale, scalarScale} {
				got := bytes.Clone(in)
				if kernel(c, got); !bytes.Equal(got, scaled) {
					t.Fatalf("scaling %d bytes by %d is wrong", size, c)
				}
			}
			if c != 0 && slowMul(c, inverse(c)) != 1 {
				t.Fatalf("the inverse of %d is not %d", c, inverse(c))
			}
		}
	}
}
