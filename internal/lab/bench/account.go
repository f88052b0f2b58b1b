package bench

// Account holds shares of the channel's time, by what it was spent on.
type Account map[string]float64

// account returns how the channel's time was spent while wait ran.
func (m *meter) account(wait func() error) (Account, error) {
	before := m.lab.Stats()
	if err := wait(); err != nil {
		return nil, err
	}
	after := m.lab.Stats()
	elapsed := float64(after.Elapsed - before.Elapsed)
	return Account{
		"frames":  float64(after.Airtime-before.Airtime) / elapsed,
		"backoff": float64(after.Backoff-before.Backoff) / elapsed,
		"idle":    float64(after.Idle-before.Idle) / elapsed,
	}, nil
}
