package main

import (
	"fmt"
	"strings"
)

// choices returns the names that end a meaning such as "by protocol NAME: a, b".
func (o option) choices() string {
	_, list, _ := strings.Cut(o.meaning, " NAME: ")
	return strings.ReplaceAll(list, ",", "")
}

// brief is the start of the meaning, with nothing that a shell would need quoted.
func (o option) brief() string {
	end := strings.IndexAny(o.meaning+";", ";:,([")
	return strings.TrimSpace(strings.ReplaceAll(o.meaning[:end], "'", ""))
}

// completer says how each shell completes a flag's value.
func (o option) completer() (bash, zsh, fish string) {
	switch list := o.choices(); {
	case o.value == "FILE" || o.value == "PATH":
		return "-f", "_files", "-rF"
	case o.value == "IF":
		return `-W "$(ls /sys/class/net)"`, "_net_interfaces", "-xa '(__fish_print_interfaces)'"
	case list != "":
		return "-W '" + list + "'", "(" + list + ")", "-xa '" + list + "'"
	}
	return "-W ''", " ", "-x"
}

// flagCompletion serves a program that has only flags.
func flagCompletion(shell, name string, flags []option) string {
	var all, cases, specs, lines strings.Builder
	for _, f := range flags {
		bash, zsh, fish := f.completer()
		fmt.Fprintf(&all, " --%s", f.long)
		if f.value == "" {
			zsh, fish = "", ""
		} else {
			zsh = ":" + f.value + ":" + zsh
			fmt.Fprintf(&cases, "\t--%s) mapfile -t COMPREPLY < <(compgen %s -- \"$2\") ;;\n", f.long, bash)
		}
		fmt.Fprintf(&specs, " \\\n\t'*--%s[%s]%s'", f.long, f.brief(), zsh)
		fmt.Fprintf(&lines, "complete -c %s -l %s -d '%s' %s\n", name, f.long, f.brief(), fish)
	}
	switch shell {
	case "bash":
		return fmt.Sprintf("_%s() {\n\tcase $3 in\n%s\t*) mapfile -t COMPREPLY < <(compgen -W '%s' -- \"$2\") ;;\n\tesac\n}\ncomplete -o filenames -F _%[1]s %[1]s\n", name, &cases, &all)
	case "zsh":
		return fmt.Sprintf("#compdef %s\n_arguments%s\n", name, &specs)
	}
	return fmt.Sprintf("complete -c %s -f\n%s", name, &lines)
}
