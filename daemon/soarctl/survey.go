package soarctl

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/survey"
)

func (o *options) survey() *cobra.Command {
	request, duration, output := control.Request{Command: control.CommandSurvey}, survey.DefaultDuration, ""
	cmd := &cobra.Command{
		Use: "survey NODE", Short: "Test the radio link to a neighbour, and advise on mode and channel",
		Long: `Test the radio link to a neighbour, and advise on mode and channel.

It measures delivery at each rate and size, the driver's delays, and goodput, while the
mesh carries on. The report holds no key, name, address or position, so it is fit to post.
soarlab --driver FILE plays its driver.`,
		Example: "  soarctl survey roof\n  soarctl survey roof --duration 10s --output roof.json",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("survey takes one neighbour; give its name, identity or address")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := survey.CheckDuration(duration); err != nil {
				return fmt.Errorf("--duration: %w", err)
			}
			request.Node, request.DurationMS = args[0], int32(duration.Milliseconds())
			return o.runSurvey(cmd, request, output)
		},
	}
	cmd.Flags().DurationVar(&duration, "duration", duration, fmt.Sprintf("take about this `TIME`, from %v to %v", survey.MinDuration, survey.MaxDuration))
	cmd.Flags().StringVar(&request.Interface, "interface", "", "test the radio with this `NAME` (default: the one with the best link)")
	cmd.Flags().StringVarP(&output, "output", "w", "", "write the report to `FILE` (default: a new survey.json, or none with --json)")
	return cmd
}

func (o *options) runSurvey(cmd *cobra.Command, request control.Request, output string) error {
	var file *reportFile
	if output != "" || !o.json {
		var err error
		if file, err = openReport(output); err != nil {
			return fmt.Errorf("cannot write the report: %w; give another --output, or print it with --json", err)
		}
		defer file.close()
	}
	meter := progressMeter{out: cmd.ErrOrStderr(), redraws: isTerminal(cmd.ErrOrStderr())}
	result, err := o.client.Survey(cmd.Context(), request, meter.show)
	if meter.end(); cmd.Context().Err() != nil {
		return errors.New("the survey was stopped, and there is no report")
	} else if err != nil {
		return err
	}
	if o.json {
		err = show(o, cmd, result.Report, nil)
	} else {
		err = show(o, cmd, result, printSurvey)
	}
	if file == nil {
		return err
	}
	if errFile := file.write(result.Report); errFile != nil {
		return fmt.Errorf("writing the report: %w", errFile)
	}
	if !o.json {
		fmt.Fprintf(cmd.OutOrStdout(), "\nThe report is in %s. It holds no key, name, address or position.\n", file.Name())
	}
	return err
}

// reportFile is opened first, so that a bad path costs no survey. An old report in it
// lasts until there is a new one.
type reportFile struct {
	*os.File
	// unwanted is set while the file is new and empty.
	unwanted bool
}

// openReport takes an empty path for the first of survey.json, survey-2.json and so on that is free.
func openReport(path string) (*reportFile, error) {
	for name, n := cmp.Or(path, "survey.json"), 2; ; name, n = fmt.Sprintf("survey-%d.json", n), n+1 {
		file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
		if !errors.Is(err, fs.ErrExist) {
			return &reportFile{file, true}, err
		}
		if path != "" {
			file, err = os.OpenFile(path, os.O_WRONLY, 0)
			return &reportFile{file, false}, err
		}
	}
}

func (f *reportFile) write(report *survey.Report) error {
	text, err := json.MarshalIndent(report, "", "  ")
	if err != nil {
		return err
	}
	_ = f.Truncate(0) // A pipe has nothing to cut.
	_, err = f.Write(append(text, '\n'))
	err = errors.Join(err, f.Close())
	f.unwanted = f.unwanted && err != nil
	return err
}

func (f *reportFile) close() {
	if _ = f.Close(); f.unwanted {
		_ = os.Remove(f.Name())
	}
}

// progressMeter redraws one line on a terminal, and otherwise writes one for each phase.
type progressMeter struct {
	out     io.Writer
	redraws bool
	phase   string
}

const clearLine = "\r\x1b[K"

func (m *progressMeter) show(s control.Survey) {
	if m.phase == "" {
		fmt.Fprintln(m.out, control.Printable(fmt.Sprintf("Surveying %v on %s. Ctrl-C stops it.", s.To, s.Interface)))
	}
	line := control.Printable(fmt.Sprintf("%4s  %s", percent(s.Progress.Share), s.Progress.Phase))
	if m.redraws {
		fmt.Fprint(m.out, clearLine, line)
	} else if s.Progress.Phase != m.phase {
		fmt.Fprintln(m.out, line)
	}
	m.phase = s.Progress.Phase
}

func (m *progressMeter) end() {
	if m.redraws && m.phase != "" {
		fmt.Fprint(m.out, clearLine)
	}
}

func printSurvey(w io.Writer, s *control.Survey) {
	r := s.Report
	fmt.Fprintf(w, "Delivery to %s, by rate and frame size:\n\n", control.Printable(s.To.String()))
	t := newTable(w)
	for i, row := range r.Rates {
		header, cells := []string{"RATE", "HEARD AS"}, []string{row.Rate.String(), unlessZero("%v", row.HeardAs)}
		for _, cell := range row.Sizes {
			header, cells = append(header, fmt.Sprintf("%d B", cell.Bytes)), append(cells, percent(cell.Delivery()))
		}
		if i == 0 {
			t.row(header...)
		}
		t.row(cells...)
	}
	t.end()

	const untimed = "unknown: the cards were never idle"
	fmt.Fprintln(w)
	t = newTable(w)
	t.row("Radio", fmt.Sprintf("%s, %s mode%s%s", s.Interface, r.Radio.Mode, unlessZero(", channel %d", r.Radio.Channel), unlessZero(", driver %s", r.Radio.Module)))
	t.row("Signal", unlessZero("%d dBm at the far node", r.Signal))
	t.row("Echo", cmp.Or(map[survey.Echo]string{
		survey.EchoAfterAir: fmt.Sprintf("after the air, in %.2f ms beyond the frame's airtime", r.EchoDelay),
		survey.EchoEarly:    fmt.Sprintf("%.2f ms after the write, whether or not the frame has left", r.EchoDelay),
		survey.EchoNone:     "none",
	}[r.Echo], untimed))
	t.row("Turnaround", cmp.Or(unlessZero("%.2f ms", r.Turnaround), untimed))
	if g := r.Goodput; g != nil {
		t.row("Goodput", fmt.Sprintf("%.0f kb/s of broadcasts at rate %v, of which %s arrived", g.Kbps, g.Rate, percent(g.Delivery)))
	} else {
		t.row("Goodput", "none: too few full frames arrived")
	}
	if r.Driver != nil {
		t.row("Profile", r.Driver.Profile+" is the nearest of soarlab's drivers")
	}
	t.row("Took", time.Duration(r.Seconds*float64(time.Second)).Round(time.Second).String())
	t.end()
	for _, advice := range r.Advice {
		fmt.Fprintf(w, "\n%s", wrap(control.Printable("On the "+advice.Topic+": "+advice.Text)))
	}
}

// wrap breaks text into lines that fit a terminal.
func wrap(text string) string {
	const width = 79
	var lines strings.Builder
	line := ""
	for word := range strings.FieldsSeq(text) {
		if line != "" && len(line)+len(word) >= width {
			lines.WriteString(line + "\n")
			line = ""
		}
		line = strings.TrimPrefix(line+" "+word, " ")
	}
	return lines.String() + line + "\n"
}
