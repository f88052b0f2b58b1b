package bench

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// merge adds the results of another run, from its file or its directory. They replace
// those of the same jobs, except that TCP alone never replaces the same build's TCP and pings.
func (r *Results) merge(path string) error {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, ResultsFile)
	}
	other, err := read(path)
	if err == nil && len(other.Results) == 0 {
		err = errors.New("it holds no results")
	}
	if err != nil {
		return fmt.Errorf("cannot merge %s: %w; give the %s of another run", path, err, ResultsFile)
	}
	for _, result := range other.Results {
		if old := r.find(result.Job); old == nil || old.TCPOnly == result.TCPOnly || !old.serves(result.Job) {
			r.put(result)
		}
	}
	return nil
}
