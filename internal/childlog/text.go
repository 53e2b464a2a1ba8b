package childlog

import (
	"log/slog"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"
)

// escape writes what is not visible as Go would, so that s is one line and steers no terminal. Values need none
// of this, since handlers quote them, but slog's built-in handler prints a message as it is.
func escape(s string) string { return escapeBut(s, ' ') }

func escapeBut(s string, spared rune) string {
	hidden := func(r rune) bool { return r != spared && !unicode.IsGraphic(r) }
	if utf8.ValidString(s) && !strings.ContainsFunc(s, hidden) {
		return s
	}
	var out strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		char := s[:size]
		if s = s[size:]; hidden(r) || r == utf8.RuneError && size == 1 {
			quoted := strconv.QuoteToASCII(char)
			char = quoted[1 : len(quoted)-1]
		}
		out.WriteString(char)
	}
	return out.String()
}

const quotedOrBare = `("(?:[^"\\]|\\.)*"|[^ "=]+)`

var (
	builtinStart = pattern{source: `^\d{4}/\d\d/\d\d \d\d:\d\d:\d\d(?:\.\d{6})? (?:\S+\.go:\d+: )?((?:DEBUG|INFO|WARN|ERROR)(?:[+-]\d\d?)?) `}
	builtinAttr  = pattern{source: ` ` + quotedOrBare + `=` + quotedOrBare}
	builtinAttrs = pattern{source: `(?: ` + quotedOrBare + `=` + quotedOrBare + `)+$`}
)

// parseBuiltin reads a line of slog's built-in handler, which is what a program of the first release prints. The
// line does not tell where its message ends, nor the kind of a value, nor the zone of its time. So all pairs at
// its end count as attributes, values are strings, and the time is now.
func parseBuiltin(line string) (e entry, ok bool) {
	start := builtinStart.get().FindStringSubmatch(line)
	if start == nil || e.level.UnmarshalText([]byte(start[1])) != nil {
		return e, false
	}
	rest := line[len(start[0]):]
	pairs := builtinAttrs.get().FindString(rest)
	e.level, e.time, e.message = min(max(e.level, -maxLevel), maxLevel), time.Now(), escape(rest[:len(rest)-len(pairs)])
	for _, pair := range builtinAttr.get().FindAllStringSubmatch(pairs, -1) {
		e.attrs = append(e.attrs, slog.String(escape(unquote(pair[1])), unquote(pair[2])))
	}
	return e, true
}

func unquote(s string) string {
	if plain, err := strconv.Unquote(s); err == nil && s[0] == '"' {
		return plain
	}
	return s
}

// A pattern is compiled when it is first needed. Every program that uses package binder has this package, and
// most need none.
type pattern struct {
	source   string
	once     sync.Once
	compiled *regexp.Regexp
}

func (p *pattern) get() *regexp.Regexp {
	p.once.Do(func() { p.compiled = regexp.MustCompile(p.source) })
	return p.compiled
}
