package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
)

// manual holds the files of /usr/share/doc/soarmesh, by their paths there.
type manual map[string]string

// folders says where each folder of the source goes in the manual.
var folders = map[string]string{"docs": ".", "configs": "examples"}

var (
	link    = regexp.MustCompile(`!?\[([^\[\]]*)\]\(([^()\s]+)\)`)
	heading = regexp.MustCompile(`(?m)^#+ (.*)$`)
	// notInAnchor is what GitHub leaves out of a heading's anchor.
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

// readManual gathers the manual from a source tree, and fails if it has a dead link.
func readManual(source fs.FS) (manual, error) {
	m := manual{}
	for from, to := range folders {
		if err := fs.WalkDir(source, from, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			content, err := fs.ReadFile(source, name)
			m[path.Join(to, strings.TrimPrefix(name, from))] = string(content)
			return err
		}); err != nil {
			return nil, err
		}
	}
	var dead []error
	for name, text := range m {
		if path.Ext(name) != ".md" {
			continue
		}
		m[name] = link.ReplaceAllStringFunc(text, func(whole string) string {
			parts := link.FindStringSubmatch(whole)
			target, err := m.relink(source, name, parts[2])
			if err != nil {
				dead = append(dead, fmt.Errorf("docs/%s: the link to %s is dead: %w; correct it", name, parts[2], err))
			}
			if target == "" {
				return parts[1]
			}
			return strings.TrimSuffix(whole, parts[2]+")") + target + ")"
		})
	}
	return m, errors.Join(dead...)
}

// relink returns a link's target in the manual, or none for source code, which the manual lacks.
func (m manual) relink(source fs.FS, page, target string) (string, error) {
	if strings.Contains(target, "://") {
		return target, nil
	}
	file, anchor, _ := strings.Cut(target, "#")
	if file == "" {
		file = path.Base(page)
	}
	file = path.Join("docs", path.Dir(page), file)
	if _, err := fs.Stat(source, file); err != nil {
		return "", errors.New("there is no such file")
	}
	folder, rest, _ := strings.Cut(file, "/")
	switch {
	case folders[folder] == "":
		return "", nil
	case folder != "docs":
		return strings.Repeat("../", strings.Count(page, "/")) + path.Join(folders[folder], rest), nil
	case anchor != "" && !hasAnchor(m[rest], anchor):
		return "", errors.New("there is no such heading")
	}
	return target, nil
}

func hasAnchor(text, anchor string) bool {
	for _, h := range heading.FindAllStringSubmatch(text, -1) {
		title := strings.ToLower(link.ReplaceAllString(h[1], "$1"))
		if strings.ReplaceAll(notInAnchor.ReplaceAllString(title, ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}

func writeDocs(source, dir string) error {
	m, err := readManual(os.DirFS(source))
	if err != nil {
		return err
	}
	for name, content := range m {
		err = errors.Join(err, writeFile(filepath.Join(dir, name), content))
	}
	return err
}

func writeFile(path, content string) error {
	return errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644))
}
