// Package crowd holds the tests in which one real soard is a node of a large
// simulated mesh: its status page in a browser, and its memory.
package crowd
