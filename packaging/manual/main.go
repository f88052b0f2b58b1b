// Manual writes a program's man page and shell completions from its own help,
// so that they cannot fall behind it. It also copies the docs, with links that work
// where they are installed.
//
//	manual PROGRAM VERSION SHARE-DIR
//	manual SOURCE-DIR DOC-DIR
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

func main() {
	var err error
	switch args := os.Args[1:]; len(args) {
	case 2:
		err = writeDocs(args[0], args[1])
	case 3:
		err = run(args[0], args[1], args[2])
	default:
		fmt.Fprintln(os.Stderr, "usage: manual PROGRAM VERSION SHARE-DIR, or manual SOURCE-DIR DOC-DIR")
		os.Exit(2)
	}
	if err != nil {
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
	write := func(path, content string) error { return writeFile(filepath.Join(share, path), content) }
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
