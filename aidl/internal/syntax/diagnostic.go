package syntax

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxShown   = 100 // mistakes printed in one run
	maxExcerpt = 160 // characters of a source line printed on each side of a mistake
)

// Diagnostic is one mistake.
type Diagnostic struct {
	Pos     Pos
	Message string
}

// Diagnostics collects the mistakes of a run. As an error it prints them in order of position.
type Diagnostics []Diagnostic

// Add records a mistake at pos.
func (ds *Diagnostics) Add(pos Pos, format string, args ...any) {
	*ds = append(*ds, Diagnostic{pos, fmt.Sprintf(format, args...)})
}

// Full reports that there are more mistakes than are printed, so advice for another is wasted work.
func (ds Diagnostics) Full() bool { return len(ds) > maxShown }

// Err returns the mistakes as an error, or nil if there are none.
func (ds Diagnostics) Err() error {
	if len(ds) == 0 {
		return nil
	}
	slices.SortStableFunc(ds, func(a, b Diagnostic) int {
		return cmp.Or(cmp.Compare(a.Pos.Source.Name, b.Pos.Source.Name), a.Pos.offset-b.Pos.offset)
	})
	return slices.Compact(ds)
}

func (ds Diagnostics) Error() string {
	var lines []string
	for _, d := range ds[:min(len(ds), maxShown)] {
		lines = append(lines, Printable(d.Pos.String()+": "+d.Message), d.Pos.excerpt())
	}
	if len(ds) > maxShown {
		lines = append(lines, fmt.Sprintf("and %d more", len(ds)-maxShown))
	}
	return strings.Join(lines, "\n")
}

func (p Pos) String() string {
	return fmt.Sprintf("%s:%d:%d", p.Source.Name, p.Line(), p.Column())
}

// excerpt returns the source line with a caret under the position.
func (p Pos) excerpt() string {
	before, after := p.around(maxExcerpt * utf8.UTFMax)
	line, at := []rune(Printable(before)+Printable(after)), utf8.RuneCountInString(before)
	from, to := max(0, at-maxExcerpt), min(len(line), at+maxExcerpt)
	indent := strings.Map(func(r rune) rune {
		if r == '\t' {
			return r
		}
		return ' '
	}, string(line[from:at]))
	return "    " + string(line[from:to]) + "\n    " + indent + "^"
}

// Printable replaces each character that could steer a terminal, an editor or a compiler, and
// each byte that is not UTF-8, with U+FFFD.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if r == '\t' || unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, s)
}
