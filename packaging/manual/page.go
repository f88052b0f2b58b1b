package main

import (
	"fmt"
	"strings"
)

// program is what a man page says beyond the help.
type program struct {
	section          int
	summary, closing string
}

var programs = map[string]program{
	"soard": {8, "opportunistic mesh routing daemon", `.SH SIGNALS
.TP
.B SIGHUP
Read the configuration and the keys again. A bad file leaves the running configuration in force.
.TP
.BR SIGINT ", " SIGTERM
Put the interfaces back as they were, and exit.
.SH FILES
.TP
.I /etc/soard/soard.toml
The configuration of soard.service. Its comments describe the settings.
.TP
.I /etc/soard/key
One to four keys, one a line. The first seals, and all are accepted.
.TP
.I /run/soard/
The control sockets, one for each network namespace.
.SH SEE ALSO
.BR soarctl (8)
`},
	"soarctl": {8, "make keys, and show and steer a running soard", `.SH EXIT STATUS
1 after an error, when doctor finds a failure, or when no probe of a trace is answered. Otherwise 0.
.SH NOTES
In the packages, soarctl is a link to soard, which acts as soarctl under that name.
.SH SEE ALSO
.BR soard (8)
`},
	"soarlab": {1, "analyse, simulate and emulate soarmesh networks", `.SH SEE ALSO
.BR soard (8),
.BR soarctl (8)
`},
}

var roffEscaper = strings.NewReplacer(`\`, `\e`, `-`, `\-`, `'`, `\(aq`, "`", `\(ga`)

// roff makes one line plain text, whatever it starts with.
func roff(line string) string { return `\&` + roffEscaper.Replace(line) + "\n" }

func manPage(name, version string, p program, root help) string {
	var b strings.Builder
	fmt.Fprintf(&b, ".\\\" -*- coding: UTF-8 -*-\n.TH %s %d \"\" \"soarmesh %s\"\n.nh\n.ad l\n", strings.ToUpper(name), p.section, version)
	fmt.Fprintf(&b, ".SH NAME\n%s \\- %s\n.SH SYNOPSIS\n", name, p.summary)
	writeUsage(&b, root.usage)
	b.WriteString(".SH DESCRIPTION\n")
	writeText(&b, append(root.description, root.examples...))
	b.WriteString(".SH OPTIONS\n")
	writeOptions(&b, root.flags)
	if len(root.commands) > 0 {
		b.WriteString(".SH COMMANDS\n")
		writeCommands(&b, root.commands)
	}
	return b.String() + p.closing + ".PP\nThe full manual is in\n.IR /usr/share/doc/soarmesh .\n"
}

func writeCommands(b *strings.Builder, commands []help) {
	for _, c := range commands {
		b.WriteString(".SS " + c.name + "\n")
		writeUsage(b, c.usage)
		writeText(b, append(c.description, c.examples...))
		writeOptions(b, c.flags)
		writeCommands(b, c.commands)
	}
}

func writeUsage(b *strings.Builder, lines []string) {
	for _, line := range lines {
		b.WriteString(".B " + roff(line) + ".br\n")
	}
}

// writeText fills paragraphs, and keeps indented lines as they are.
func writeText(b *strings.Builder, lines []string) {
	for paragraph := true; len(lines) > 0; lines = lines[1:] {
		line := lines[0]
		if paragraph && line != "" {
			b.WriteString(".PP\n")
		}
		if paragraph = line == ""; strings.HasPrefix(line, " ") {
			b.WriteString(".EX\n" + roff(line) + ".EE\n")
		} else if line != "" {
			b.WriteString(roff(line))
		}
	}
}

func writeOptions(b *strings.Builder, flags []option) {
	for _, f := range flags {
		if f.long == "help" {
			continue
		}
		b.WriteString(".TP\n")
		if f.short != "" {
			fmt.Fprintf(b, `\fB\-%s\fR, `, f.short)
		}
		fmt.Fprintf(b, "\\fB%s\\fR \\fI%s\\fR\n%s", roffEscaper.Replace("--"+f.long), roffEscaper.Replace(f.value), roff(f.meaning))
	}
}
