// Package flagonce notices a flag that takes one value and is given two, of which the parser would
// silently keep the last.
package flagonce

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// A Repeat is a flag that was given again with another value.
type Repeat struct {
	Flag, Earlier, Later string
}

func (r Repeat) String() string {
	return fmt.Sprintf("--%s is given twice, as %q and as %q", r.Flag, r.Earlier, r.Later)
}

// Refuse makes a repeat an error.
func Refuse(r Repeat) error { return fmt.Errorf("%v; give it once", r) }

// Warn prints a repeat on cmd's standard error, and lets the later value stand.
func Warn(cmd *cobra.Command) func(Repeat) error {
	return func(r Repeat) error {
		cmd.PrintErrf("%s: warning: %v; the last is used\n", cmd.Name(), r)
		return nil
	}
}

// Watch calls found for each repeat in the flags of cmd and its subcommands, as they are parsed. An
// error from found ends the parsing. Flags that collect a list are left alone, and so are those that
// are added afterwards.
func Watch(cmd *cobra.Command, found func(Repeat) error) {
	watch := func(f *pflag.Flag) {
		switch f.Value.(type) {
		case pflag.SliceValue, *value:
			return
		}
		if f.DefValue == "0s" && f.Value.Type() == "duration" {
			f.DefValue = "0" // the only zero that the help leaves out for a type that it does not know
		}
		f.Value = &value{Value: f.Value, flag: f, found: found}
	}
	cmd.Flags().VisitAll(watch)
	cmd.PersistentFlags().VisitAll(watch)
	for _, sub := range cmd.Commands() {
		Watch(sub, found)
	}
}

type value struct {
	pflag.Value
	flag  *pflag.Flag
	found func(Repeat) error
}

func (v *value) Set(text string) error {
	earlier := v.String()
	if err := v.Value.Set(text); err != nil || !v.flag.Changed || v.String() == earlier {
		return err
	}
	return v.found(Repeat{Flag: v.flag.Name, Earlier: earlier, Later: v.String()})
}
