// Package promises tests this checkout against each release: what a release
// exported keeps working and its nodes mesh with new ones, and the files that it
// stored still open. Run it with make promises; mk/promises.mk lists the releases.
package promises
