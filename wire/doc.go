// Package wire is the format of frames on the air: an 802.11 data frame that
// holds a clear header and a sealed run of typed messages. The package that
// owns a message type encodes its body. docs/wire.md gives every field.
package wire
