// Manual writes a program's man page and shell completions from its own help,
// so that they cannot fall behind it.
//
//	manual PROGRAM VERSION SHARE-DIR
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

func main() {
	if len(os.Args) != 4 {
		fmt.Fprintln(os.Stderr, "usage: manual PROGRAM VERSION SHARE-DIR")
		os.Exit(2)
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3]); err != nil {
		fmt.Fprintln(os.Stderr, "manual:", err)
		os.Exit(1)
	}
}

func run(program, version, share string) error {
	name := filepath.Base(program)
	about, ok := programs[name]
	if !ok {
		return fmt.Errorf("there is no page for %s; use soard, soarctl or soarlab", name)
	}
	root, err := readHelp(program)
	if err != nil {
		return err
	}
	write := func(path, content string) error {
		path = filepath.Join(share, path)
		return errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644))
	}
	for shell, path := range map[string]string{
		"bash": "bash-completion/completions/" + name, "zsh": "zsh/site-functions/_" + name, "fish": "fish/vendor_completions.d/" + name + ".fish",
	} {
		script := []byte(flagCompletion(shell, name, root.flags))
		if len(root.commands) > 0 { // Cobra writes its own.
			script, err = exec.Command(program, "completion", shell).Output()
		}
		if err = errors.Join(err, write(path, string(script))); err != nil {
			return err
		}
	}
	return write(fmt.Sprintf("man/man%d/%s.%[1]d", about.section, name), manPage(name, version, about, root))
}
