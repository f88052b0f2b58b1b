//go:build deps

// Package deps keeps in go.mod the modules that no package imports yet.
package deps

import (
	_ "github.com/VictoriaMetrics/metrics"
	_ "github.com/coreos/go-systemd/v22/daemon"
	_ "github.com/gopacket/gopacket/layers"
	_ "github.com/gopacket/gopacket/pcapgo"
	_ "github.com/klauspost/reedsolomon"
	_ "github.com/mdlayher/genetlink"
	_ "github.com/mdlayher/packet"
	_ "github.com/pelletier/go-toml/v2"
	_ "github.com/schollz/progressbar/v3"
	_ "github.com/spf13/cobra"
	_ "github.com/vishvananda/netlink"
	_ "github.com/vishvananda/netns"
	_ "golang.org/x/net/bpf"
	_ "golang.org/x/sync/errgroup"
	_ "golang.org/x/text/encoding/charmap"
	_ "golang.zx2c4.com/wireguard/tun/netstack"
	_ "gonum.org/v1/gonum/stat/distuv"
	_ "gonum.org/v1/plot/plotter"
	_ "pgregory.net/rapid"
)
