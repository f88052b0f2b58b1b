// Package mesh holds the vocabulary that every other package shares: node
// identities, time, bit rates and their airtime, channels and positions.
package mesh
