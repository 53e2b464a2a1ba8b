package host

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/gobinder/gobinder/binder"
)

var (
	pathLike      = regexp.MustCompile(`^(--?[\w-]+=)?([A-Za-z]:[^ ]|~?/|\.\.?[/[:cntrl:]])`)
	flagAndValue  = regexp.MustCompile(`^--?[A-Za-z][\w-]* +\S`)
	shellOperator = regexp.MustCompile(`^(\|\|?|&&?|<|[12&]?>>?(&[12]|/\S+)?)$`)
	shellVariable = regexp.MustCompile(`^(--?[\w-]+=)?~/|\$\{\w+\}|\$(HOME|USER|\w*PATH)\b|^\$[A-Z_]+(/|$)`)
	scriptFlag    = regexp.MustCompile(`^-[a-z]*[ce]$`) // as in sh -c or perl -e
)

func (r *reviewer) service(at key, p *program) {
	if p.Dir != "" {
		r.path(at.field("dir"), p.Dir, "", p.checkDir())
	}
	var advice string
	if words := strings.Fields(p.Command[0]); len(words) > 1 {
		for i, word := range words {
			words[i] = fmt.Sprintf("%q", word)
		}
		advice = "no shell splits the string, so if it holds arguments, write each apart: [" + strings.Join(words, ", ") + "]"
	}
	r.path(at.field("command").index(0), p.Command[0], advice, p.checkProgram())
	r.arguments(at.field("command"), p.Command)
	r.environment(at.field("env"), p.Env)
}

// path gives one warning about a program or a directory, with the likeliest cause of its fault.
func (r *reviewer) path(at key, path, advice string, fault error) {
	if r.escaped(at, path, true) || fault == nil {
		return
	}
	switch {
	case path != strings.TrimSpace(path):
		advice = "take out the space at its end or its start"
	case strings.Contains(path, `\`):
		advice = "write a Linux path, with / between its parts"
	case advice == "" && (path[0] == '~' || strings.Contains(path, "$")):
		advice = "no shell expands ~ or $, so write the path in full"
	}
	r.warnf(at, "%v; %s", fault, cmp.Or(advice, "mend that or write another path, or the service cannot start"))
}

// escaped warns of a zero byte, or of a path such as "C:\temp", in which \t has become a tab.
func (r *reviewer) escaped(at key, text string, isPath bool) bool {
	i := strings.IndexFunc(text, unicode.IsControl)
	switch {
	case strings.Contains(text, "\x00"):
		r.warnf(at, "it holds a zero byte, with which no program can be started; take it out")
	case isPath && i >= 0:
		r.warnf(at, "%q holds a tab, a newline or another control character (%q), since in double quotes a backslash starts an escape; write the path with /",
			text, []rune(text[i:])[0])
	default:
		return false
	}
	return true
}

func (r *reviewer) arguments(at key, command []string) {
	script := slices.IndexFunc(command, scriptFlag.MatchString)
	for i := 1; i < len(command); i++ {
		word, inScript := command[i], 0 < script && script < i
		switch {
		case r.escaped(at.index(i), word, pathLike.MatchString(word) && !inScript), inScript:
		case flagAndValue.MatchString(word):
			flag, value, _ := strings.Cut(word, " ")
			r.warnf(at.index(i), "%q reaches the program as one argument; write each apart: %q, %q", word, flag, strings.TrimSpace(value))
		case shellOperator.MatchString(word), shellVariable.MatchString(word):
			r.warnf(at.index(i), `no shell reads the command, so %q reaches the program as it is; write it out, or use ["/bin/sh", "-c", "..."]`, word)
		}
	}
}

func (r *reviewer) environment(at key, env []string) {
	latest := make(map[string]int)
	for i, pair := range env {
		name, value, _ := strings.Cut(pair, "=")
		if j, ok := latest[name]; ok {
			r.warnf(at.index(i), "%q is set twice, and this value replaces that of %s; set it once", name, r.source.cite(at.index(j)))
		}
		latest[name] = i
		switch {
		case name == binder.SocketEnv:
			r.warnf(at.index(i), "%s is always set to the broker's own socket, which replaces this value; take it out", name)
		case strings.Contains(name, " ") || strings.ContainsFunc(name, invisible):
			r.warnf(at.index(i), "the key %q holds a space or an invisible character; write KEY=value, with nothing else before the =", name)
		case r.escaped(at.index(i), value, pathLike.MatchString(value)):
		case shellVariable.MatchString(value):
			r.warnf(at.index(i), "no shell expands ~ or $, so %q gets its value as written; write it in full", name) // the value may be a secret
		}
	}
}
