package qemu

import (
	"debug/elf"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// The kernel treats the dashes and underscores of a module's name alike.
func moduleFile(name string) string { return strings.ReplaceAll(name, "-", "_") + ".ko" }

// Modules returns the files of the named modules and of all that they need, in
// the order in which to load them.
func (k Kernel) Modules(names ...string) ([]string, error) {
	var files []string
	var visit func(name string) error
	visit = func(name string) error {
		file := filepath.Join(k.dir, moduleFile(name))
		if slices.Contains(files, file) {
			return nil
		}
		needs, err := dependencies(file)
		if err != nil {
			return fmt.Errorf("the guest's kernel has no module %s: %w", name, err)
		}
		for _, need := range needs {
			if err := visit(need); err != nil {
				return err
			}
		}
		files = append(files, file)
		return nil
	}
	for _, name := range names {
		if err := visit(name); err != nil {
			return nil, err
		}
	}
	return files, nil
}

func dependencies(module string) ([]string, error) {
	f, err := elf.Open(module)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	section := f.Section(".modinfo")
	if section == nil {
		return nil, nil
	}
	info, err := section.Data()
	if err != nil {
		return nil, err
	}
	for field := range strings.SplitSeq(string(info), "\x00") {
		if list, ok := strings.CutPrefix(field, "depends="); ok && list != "" {
			return strings.Split(list, ","), nil
		}
	}
	return nil, nil
}
