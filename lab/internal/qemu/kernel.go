// Package qemu boots Debian's kernel in QEMU, with no KVM and no privileges.
package qemu

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
)

// Kernel is Debian's kernel, unpacked in the user's cache.
type Kernel struct{ dir string }

const (
	kernelPackage = "linux-image-amd64"
	imageFile     = "vmlinux"
)

// The modules worth keeping: drivers of real hardware are four fifths of the package.
var keptModule = regexp.MustCompile(
	`/kernel/(net|crypto|lib|fs|drivers/(virtio|char|block))/|/drivers/net/[^/]*$|/mac80211_hwsim\.ko`)

var packageDependency = regexp.MustCompile(`Depends: (linux-image-\S+)`)

// FetchKernel returns the cached kernel, and downloads it first if need be.
func FetchKernel(ctx context.Context, progress io.Writer) (Kernel, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return Kernel{}, fmt.Errorf("no place to keep the guest's kernel: %w; set XDG_CACHE_HOME", err)
	}
	k := Kernel{filepath.Join(cache, "soarmesh", "kernel")}
	if k.present() {
		return k, nil
	}
	if err := os.MkdirAll(filepath.Dir(k.dir), 0o755); err != nil {
		return k, err
	}
	work, err := os.MkdirTemp(filepath.Dir(k.dir), "download")
	if err != nil {
		return k, err
	}
	defer os.RemoveAll(work)
	fmt.Fprintf(progress, "Fetching Debian's kernel (70 MB, once) into %s\n", k.dir)
	deb, err := download(ctx, work)
	if err != nil {
		return k, fmt.Errorf("cannot fetch %s: %w; run apt-get update on a Debian system, or use the host's module with --host", kernelPackage, err)
	}
	unpacked := filepath.Join(work, "kernel")
	if err := unpack(ctx, deb, unpacked); err != nil {
		return k, fmt.Errorf("unpack %s: %w", filepath.Base(deb), err)
	}
	// The rename fails harmlessly if another lab got there first.
	if err := os.Rename(unpacked, k.dir); err != nil && !k.present() {
		return k, fmt.Errorf("%w; remove %s and try again", err, k.dir)
	}
	return k, nil
}

func (k Kernel) present() bool {
	_, err := os.Stat(k.Image())
	return err == nil
}

// Image returns the path of the uncompressed kernel.
func (k Kernel) Image() string { return filepath.Join(k.dir, imageFile) }

func download(ctx context.Context, dir string) (deb string, err error) {
	depends, err := output(ctx, dir, "apt-cache", "depends", kernelPackage)
	if err != nil {
		return "", err
	}
	match := packageDependency.FindSubmatch(depends)
	if match == nil {
		return "", errors.New("apt does not know the package")
	}
	if _, err := output(ctx, dir, "apt-get", "download", string(match[1])); err != nil {
		return "", err
	}
	debs, err := os.ReadDir(dir)
	if err != nil || len(debs) != 1 {
		return "", errors.New("apt-get download left no package")
	}
	return filepath.Join(dir, debs[0].Name()), nil
}

func output(ctx context.Context, dir, name string, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "LC_ALL=C")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return out, fmt.Errorf("%s: %w: %s", name, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return out, nil
}

func unpack(ctx context.Context, deb, dir string) error {
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, "dpkg-deb", "--fsys-tarfile", deb)
	pipe, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	archive := tar.NewReader(pipe)
	for err == nil {
		var h *tar.Header
		if h, err = archive.Next(); err == nil && h.Typeflag == tar.TypeReg {
			err = keep(ctx, h.Name, archive, dir)
		}
	}
	_, _ = io.Copy(io.Discard, pipe)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return errors.Join(err, cmd.Wait())
}

// keep stores one file of the package, if the guest can use it. It expands the
// kernel, which would take an emulated CPU longer than the rest of the boot.
func keep(ctx context.Context, name string, r io.Reader, dir string) error {
	base := path.Base(name)
	isImage := strings.HasPrefix(base, "vmlinuz-")
	if !isImage && !keptModule.MatchString(name) {
		return nil
	}
	data, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	if isImage || strings.HasSuffix(base, ".xz") {
		start := bytes.Index(data, []byte("\xfd7zXZ\x00\x00"))
		if start < 0 {
			return fmt.Errorf("%s is not compressed with xz, as Debian 12's kernel is", base)
		}
		xz := exec.CommandContext(ctx, "xz", "--decompress", "--single-stream")
		xz.Stdin = bytes.NewReader(data[start:])
		if data, err = xz.Output(); err != nil {
			return fmt.Errorf("xz: %w; install xz-utils", err)
		}
	}
	if isImage {
		return os.WriteFile(filepath.Join(dir, imageFile), data, 0o644)
	}
	name, _, _ = strings.Cut(base, ".ko")
	return os.WriteFile(filepath.Join(dir, moduleFile(name)), data, 0o644)
}
