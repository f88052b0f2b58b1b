package coding

// Powers and logarithms of the generator 2. The logarithm of zero points past
// the powers, into zeros, so that multiplying needs no branch.
var powers, logs = fieldTables()

const logOfZero = 511

func fieldTables() (powers [1024]byte, logs [256]uint16) {
	x := 1
	for i := range 255 {
		powers[i], powers[i+255], logs[x] = byte(x), byte(x), uint16(i)
		if x <<= 1; x > 0xff {
			x ^= 0x11d
		}
	}
	logs[0] = logOfZero
	return powers, logs
}

func mul(a, b byte) byte { return powers[(logs[a]+logs[b])%1024] }

func inverse(a byte) byte { return powers[255-logs[a]] }

// products returns c times every element. Building it pays on long slices.
func products(c byte) (table [256]byte) {
	for i := range table {
		table[i] = mul(c, byte(i))
	}
	return table
}

// scalarMulAdd adds c times in to out.
func scalarMulAdd(c byte, in, out []byte) {
	out = out[:len(in)]
	if len(in) < 512 {
		for i, b := range in {
			out[i] ^= mul(c, b)
		}
		return
	}
	table := products(c)
	for i, b := range in {
		out[i] ^= table[b]
	}
}

func scalarScale(c byte, row []byte) {
	for i, b := range row {
		row[i] = mul(c, b)
	}
}
