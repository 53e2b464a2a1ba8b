package cli

import (
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// hidden marks a value that would be taken for a flag. No real argument can hold it.
const hidden = "\x00"

var (
	negative = regexp.MustCompile(`^-(\.?[0-9]|(?i:inf))`)
	flagForm = regexp.MustCompile(`^(--?)([A-Za-z][-A-Za-z0-9_]*)(=|$)`)
)

// hideValues marks the words of a call that start with a dash and are no flags: a negative number, and
// after the method anything but --word, -h and a flag that lacks one of its dashes. So a misspelled
// flag is an error rather than an argument.
func hideValues(call *cobra.Command, args []string) []string {
	const beforeValues = 3 // "call", the service and the method
	args = slices.Clone(args)
	for i, plain := 0, 0; i < len(args) && args[i] != "--"; i++ {
		word, dashes, name := args[i], "", ""
		if m := flagForm.FindStringSubmatch(word); m != nil {
			dashes, name = m[1], m[2]
		}
		flag := call.Flag(name)
		switch {
		case flag != nil:
			if flag.NoOptDefVal == "" && word == "--"+name {
				i++ // its value
			}
		case dashes == "--" || name == "h" || name == "help":
		case word == "-" || !strings.HasPrefix(word, "-"):
			plain++
		case plain >= beforeValues || negative.MatchString(word):
			args[i] = hidden + word
			plain++
		}
	}
	return args
}

func showValues(args []string) {
	for i := range args {
		args[i] = strings.TrimPrefix(args[i], hidden)
	}
}
