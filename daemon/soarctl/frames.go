package soarctl

import (
	"cmp"
	"fmt"
	"io"
	"os"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/term"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
	"github.com/soarmesh/soarmesh/wire/layer"
)

// describeFrame decodes a captured packet into one line.
//
// The daemon's reader takes the radiotap header off, since gopacket's rejects or misreads
// some that real drivers write. gopacket expects an FCS after the frame, and does not check it.
func describeFrame(packet []byte) string {
	p, err := radiotap.Parse(packet)
	if err != nil {
		return fmt.Sprintf("%d bytes: %v", len(packet), err)
	}
	const fcsSize = 4
	frame := append(p.Frame[:len(p.Frame):len(p.Frame)], make([]byte, fcsSize)...)
	decoded := gopacket.NewPacket(frame, layers.LayerTypeDot11, gopacket.NoCopy)
	dot11, isDot11 := decoded.Layer(layers.LayerTypeDot11).(*layers.Dot11)
	if !isDot11 {
		return fmt.Sprintf("%d bytes: %v", len(p.Frame), wire.ErrTruncated)
	}
	receiver := dot11.Address1.String()
	if receiver == mesh.Broadcast.String() {
		receiver = "all"
	}
	line := fmt.Sprintf("%s > %s", cmp.Or(dot11.Address2.String(), "unknown"), receiver)
	m, isMesh := decoded.Layer(layer.Type).(*layer.Mesh)
	if !isMesh {
		why := wire.ErrForeign
		if failure := decoded.ErrorLayer(); failure != nil {
			why = failure.Error()
		}
		return control.Printable(fmt.Sprintf("%s %v, %d bytes: %v", line, dot11.Type, len(p.Frame), why))
	}
	const llcAndSNAP = 8
	size := len(dot11.Contents) + llcAndSNAP + len(m.Contents) + len(m.Payload)
	line += fmt.Sprintf(" interface %d boot %016x frame %d, %d bytes at %v", m.Iface, uint64(m.Boot), m.Counter, size, cmp.Or(p.Rate, m.Rate))
	if p.Rate != 0 && m.Rate != 0 && p.Rate != m.Rate {
		line += fmt.Sprintf(" (asked for %v)", m.Rate)
	}
	return line + unlessZero(", %d dBm", p.Signal)
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
