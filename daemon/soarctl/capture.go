package soarctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/spf13/cobra"
)

type capture struct {
	output   string
	print    bool
	count    int
	duration time.Duration
}

func (o *options) capture() *cobra.Command {
	var c capture
	cmd := &cobra.Command{
		Use: "capture", Short: "Write the frames that this node sends and receives as pcap", Args: cobra.NoArgs,
		Long:    "Write the frames that this node sends and receives as pcap, until Ctrl-C.\nWith --print, or to a terminal, it prints a line for each frame instead.",
		Example: "  soarctl capture --duration 10s > mesh.pcap\n  soarctl capture | wireshark -k -i -\n  soarctl capture --print --count 20",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if c.count < 0 || c.duration < 0 {
				return errors.New("--count and --duration cannot be negative; leave them out for no limit")
			}
			if o.json {
				return errors.New("capture writes pcap, not JSON; leave --json out")
			}
			ctx, cancel := context.WithCancel(cmd.Context())
			defer cancel()
			stream, err := o.client.Capture(ctx)
			if err != nil {
				return err
			}
			return c.run(ctx, cancel, stream, cmd.OutOrStdout())
		},
	}
	cmd.Flags().StringVarP(&c.output, "output", "w", "-", "write to `FILE`")
	cmd.Flags().BoolVar(&c.print, "print", false, "decode each frame into a line of text, in place of pcap")
	cmd.Flags().IntVarP(&c.count, "count", "c", 0, "stop after `N` frames")
	cmd.Flags().DurationVar(&c.duration, "duration", 0, "stop after this `TIME`, such as 10s")
	return cmd
}

// run copies whole packets, so that the file is valid whenever the capture stops.
func (c capture) run(ctx context.Context, stop func(), stream io.Reader, out io.Writer) (err error) {
	reader, err := pcapgo.NewReader(stream)
	if err != nil {
		return fmt.Errorf("reading the capture: %w", err)
	}
	if c.duration > 0 {
		defer time.AfterFunc(c.duration, stop).Stop()
	}
	if c.output != "-" {
		file, errCreate := os.Create(c.output)
		if errCreate != nil {
			return fmt.Errorf("--output: %w", errCreate)
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		out = file
	}
	write := func(info gopacket.CaptureInfo, packet []byte) error {
		_, err := fmt.Fprintln(out, info.Timestamp.Local().Format("15:04:05.000000"), describeFrame(packet))
		return err
	}
	if !c.print && !isTerminal(out) {
		writer := pcapgo.NewWriter(out)
		write, err = writer.WritePacket, writer.WriteFileHeader(reader.Snaplen(), reader.LinkType())
	}
	for n := 0; err == nil && (c.count == 0 || n < c.count); n++ {
		packet, info, errRead := reader.ReadPacketData()
		if errRead != nil && ctx.Err() != nil {
			return nil
		} else if errRead != nil {
			return fmt.Errorf("soard ended the capture after %d frames; it stopped, or the reader fell too far behind", n)
		}
		err = write(info, packet)
	}
	return err
}
