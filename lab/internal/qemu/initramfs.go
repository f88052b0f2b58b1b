package qemu

import (
	"bufio"
	"context"
	"debug/elf"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/cavaliergopher/cpio"
	"golang.org/x/sys/unix"
)

// Initramfs is the guest's only file system. It is built in memory, so that
// nothing is left on disk. The first error sticks, and Boot reports it.
type Initramfs struct {
	file    *os.File
	buffer  *bufio.Writer
	archive *cpio.Writer
	paths   map[string]bool
	err     error
}

// NewInitramfs returns an empty file system, which the caller closes.
func NewInitramfs() (*Initramfs, error) {
	fd, err := unix.MemfdCreate("initramfs", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("create the guest's file system: %w", err)
	}
	file := os.NewFile(uintptr(fd), "initramfs")
	buffer := bufio.NewWriter(file)
	return &Initramfs{file: file, buffer: buffer, archive: cpio.NewWriter(buffer), paths: map[string]bool{"/": true}}, nil
}

// Close frees the memory.
func (r *Initramfs) Close() error { return r.file.Close() }

func (r *Initramfs) add(path string, mode cpio.FileMode, data []byte) {
	if r.paths[path] || r.err != nil {
		return
	}
	r.paths[path] = true
	r.Dir(filepath.Dir(path))
	if r.err == nil {
		r.err = r.archive.WriteHeader(&cpio.Header{Name: path[1:], Mode: mode, Size: int64(len(data))})
	}
	if r.err == nil {
		_, r.err = r.archive.Write(data)
	}
}

// Dir adds a directory and its parents. All paths are absolute, and the first
// entry for a path wins.
func (r *Initramfs) Dir(path string) { r.add(path, cpio.TypeDir|0o755, nil) }

// Write adds a file.
func (r *Initramfs) Write(path string, data []byte) { r.add(path, cpio.TypeReg|0o755, data) }

// Symlink adds a symbolic link.
func (r *Initramfs) Symlink(path, target string) { r.add(path, cpio.TypeSymlink|0o777, []byte(target)) }

// Copy adds a file or a tree of the host's, at the same path.
func (r *Initramfs) Copy(path string) {
	if r.paths[path] {
		return
	}
	r.fail(filepath.WalkDir(path, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir():
			r.Dir(name)
			return nil
		}
		data, err := os.ReadFile(name)
		r.Write(name, data)
		return err
	}))
}

var libraryPath = regexp.MustCompile(`(/\S+) \(0x`)

// Program adds an executable of the host's, with its shared libraries.
func (r *Initramfs) Program(ctx context.Context, path string) {
	r.Copy(path)
	f, err := elf.Open(path)
	if err != nil {
		return // A script.
	}
	defer f.Close()
	if f.Section(".interp") == nil {
		return
	}
	libraries, err := output(ctx, "", "ldd", path)
	r.fail(err)
	for _, match := range libraryPath.FindAllSubmatch(libraries, -1) {
		r.Copy(filepath.Clean(string(match[1])))
	}
}

// Busybox adds busybox, with its applets and the host's shell in dir.
func (r *Initramfs) Busybox(ctx context.Context, busybox, dir string) {
	// Busybox's own shell would prefer its applets to the programs on PATH.
	r.Program(ctx, "/bin/sh")
	r.Symlink(filepath.Join(dir, "sh"), "/bin/sh")
	r.Program(ctx, busybox)
	applets, err := output(ctx, "", busybox, "--list")
	r.fail(err)
	for applet := range strings.FieldsSeq(string(applets)) {
		r.Symlink(filepath.Join(dir, applet), busybox)
	}
	r.Symlink("/usr/bin/env", busybox)
}

func (r *Initramfs) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *Initramfs) finish() error {
	if r.err != nil {
		return r.err
	}
	return errors.Join(r.archive.Close(), r.buffer.Flush())
}
