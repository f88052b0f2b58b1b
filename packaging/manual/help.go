package main

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"
)

// help is what one command's --help says.
type help struct {
	name            string
	description     []string
	usage, examples []string
	flags           []option
	commands        []help
}

type option struct{ short, long, value, meaning string }

var flagLine = regexp.MustCompile(`^ +(?:-(\w), )?--([\w-]+)(?: (\S+(?: \S+)*?))?  +(.*)$`)

func readHelp(program string, path ...string) (help, error) {
	out, err := exec.Command(program, append(path, "--help")...).Output()
	if err != nil {
		return help{}, fmt.Errorf("%s %s --help: %w", program, strings.Join(path, " "), err)
	}
	h, names := parseHelp(string(out))
	h.name = strings.Join(path, " ")
	for _, name := range names {
		command, err := readHelp(program, append(path, name)...)
		if err != nil {
			return h, err
		}
		h.commands = append(h.commands, command)
	}
	return h, nil
}

// parseHelp reads the layouts of cobra and of soard.
func parseHelp(text string) (h help, commands []string) {
	section := ""
	for line := range strings.Lines(text) {
		line = strings.TrimRight(line, " \n")
		trimmed := strings.TrimSpace(line)
		switch line {
		case "Usage:", "Aliases:", "Examples:", "Available Commands:", "Flags:", "Global Flags:":
			section = line
			continue
		}
		switch usage, isUsage := strings.CutPrefix(line, "Usage: "); {
		case isUsage:
			h.usage = append(h.usage, usage)
		case section == "":
			h.description = append(h.description, line)
		case !strings.HasPrefix(line, " "):
		case section == "Usage:":
			h.usage = append(h.usage, trimmed)
		case section == "Examples:":
			h.examples = append(h.examples, line)
		case section == "Available Commands:":
			if name, _, _ := strings.Cut(trimmed, " "); name != "help" && name != "completion" {
				commands = append(commands, name)
			}
		case section == "Flags:":
			if m := flagLine.FindStringSubmatch(line); m != nil {
				h.flags = append(h.flags, option{m[1], m[2], m[3], m[4]})
			} else if len(h.flags) > 0 {
				h.flags[len(h.flags)-1].meaning += " " + trimmed
			}
		}
	}
	return h, commands
}
