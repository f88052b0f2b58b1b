package live

// CloseMediumSocket plays the loss of the socket to hwsim.
func (l *Lab) CloseMediumSocket() error { return l.air.radios.Close() }
