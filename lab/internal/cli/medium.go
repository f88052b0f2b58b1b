package cli

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

// mediumFlags choose among the variants of the medium.
type mediumFlags struct {
	hidden, oneDomain, byLength, losslessAcks bool
	burst                                     time.Duration
	driver, others                            string
}

func (f *mediumFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.hidden, "hidden-terminals", false, "let only linked nodes sense each other")
	flags.BoolVar(&f.oneDomain, "one-domain", false, "make each channel one collision domain")
	flags.BoolVar(&f.byLength, "loss-by-length", false, "take a link's delivery to be for 1500 bytes, and scale it by a frame's length")
	flags.BoolVar(&f.losslessAcks, "lossless-acks", false, "never lose a MAC ACK")
	flags.DurationVar(&f.burst, "burst", 0, "lose frames in bursts: the mean time for which a link stays as good or bad as it is")
	flags.StringVar(&f.driver, "driver", medium.Drivers()[0], "the `profile` of every radio's driver: "+medium.DriverUsage())
	flags.StringVar(&f.others, "other-networks", "0", "the `share` of the air that other networks take, such as 30%")
}

func (f *mediumFlags) options(seed uint64) (medium.Options, error) {
	options := medium.Options{LossByLength: f.byLength, LosslessAcks: f.losslessAcks, Burst: f.burst, Seed: seed}
	var err error
	if options.Driver, err = medium.LoadDriver(f.driver); err != nil {
		return options, fmt.Errorf("--driver: %w", err)
	}
	options.OtherNetworks, err = topology.ParseShare(f.others)
	switch {
	case err != nil || options.OtherNetworks > medium.MaxOtherNetworks:
		return options, fmt.Errorf("--other-networks is %q; give a share from 0 to %v, such as 0.3 or 30%%", f.others, medium.MaxOtherNetworks)
	case f.burst < 0 || f.burst > time.Hour:
		return options, errors.New("--burst is out of range; give a time from 0 to 1h, such as 20ms")
	case f.hidden && f.oneDomain:
		return options, errors.New("--hidden-terminals and --one-domain contradict each other; give one")
	case f.hidden:
		options.Sensing = topology.SenseLinked
	case f.oneDomain:
		options.Sensing = topology.SenseAll
	}
	return options, nil
}
