package childlog

import (
	"fmt"
	"slices"
	"strings"
)

const (
	maxStack        = 64 << 10
	maxCrashMessage = 4 << 10
	maxHeld         = 16 << 10 // lines and records, in bytes, before the first goroutine's stack
	heldCost        = 16       // of each, beside its text
)

// A Crash is what the Go runtime printed for a panic, a fatal error or a fatal signal. It is the child's own
// word, and is safe to show on a terminal.
type Crash struct {
	Message string // one line, such as "panic: boom"
	Stack   string
}

var (
	// crashStart is how the runtime may begin. That can follow output that had no end of line.
	crashStart = pattern{source: `panic: |fatal error: |SIG[A-Z]+: |^runtime: |runtime: goroutine stack |unexpected fault address `}
	// crashCause starts the line that says what happened.
	crashCause = pattern{source: `^(?:panic|fatal error|SIG[A-Z]+): `}
	bareLine   = pattern{source: `^(?:$|\t|\[signal |PC=|runtime: |fatal error: )`}
	stackStart = pattern{source: `^(?:goroutine \d+ .*\].*|runtime stack):$`}
	stackLine  = pattern{source: `^(?:$|\t|goroutine |created by |runtime[ :]|fatal error: |panic|\[originating |\[signal |\.\.\.|-----$|` +
		`non-Go function|\S+\(.*\)$|\w{2,6} +0x[0-9a-f]+$|0x[0-9a-f]+: )`}
)

// A suspect is output that may be a crash. Nothing marks the start or the end of one, so it is held until a
// stack confirms it and something else follows, or until it proves to be ordinary.
type suspect struct {
	held    []item // in order, to be logged after all if this is no crash
	size    int
	before  string // the start of the first line, if the runtime did not begin it
	caused  bool
	stacked bool
	omitted int
}

// An item is a record, or else a line.
type item struct {
	record *entry
	line   string
}

// suspicious returns nil for a line that starts no crash.
func suspicious(line string) *suspect {
	if !strings.Contains(line, ": ") && !strings.Contains(line, "fault address") {
		return nil
	}
	at := crashStart.get().FindStringIndex(line)
	if at == nil || builtinStart.get().MatchString(line) {
		return nil
	}
	own := line[at[0]:]
	return &suspect{held: []item{{line: line}}, size: len(line), before: line[:at[0]], caused: crashCause.get().MatchString(own)}
}

// take reports whether line belongs to the suspect.
func (s *suspect) take(line string) bool {
	switch last := len(s.held) - 1; {
	case s.stacked:
		if !stackLine.get().MatchString(line) || strings.HasPrefix(line, "panic: ") {
			return false
		}
		if s.size > maxStack {
			s.omitted++
			return true
		}
	case s.size > maxHeld, builtinStart.get().MatchString(line):
		return false
	case !s.caused && !crashCause.get().MatchString(line) && !stackLine.get().MatchString(line):
		return false
	case s.caused && stackStart.get().MatchString(line):
		// A program that prints a panic which it has recovered, and then debug.Stack, leaves no empty line.
		for last > 0 && s.held[last].record != nil {
			last--
		}
		if s.stacked = s.held[last].line == ""; !s.stacked {
			return false
		}
	case s.caused && crashCause.get().MatchString(line) && s.held[0].line != line:
		return false // the runtime indents a further panic, so this is the true start
	}
	s.caused = s.caused || crashCause.get().MatchString(line)
	s.held, s.size = append(s.held, item{line: line}), s.size+len(line)+heldCost
	return true
}

// hold keeps a record in its place, since other threads may log while a crash is printed. It reports whether
// there is room for more.
func (s *suspect) hold(e *entry, size int) bool {
	s.held, s.size = append(s.held, item{record: e}), s.size+size+heldCost
	return s.size <= maxHeld || s.stacked && s.size <= 2*maxStack
}

// isCrash gives the verdict. With GOTRACEBACK=none there is no stack, and then the output has to end there.
func (s *suspect) isCrash(ended bool) bool {
	return s.stacked || ended && s.caused && s.before == "" && !slices.ContainsFunc(s.held[1:], func(it item) bool {
		return it.record != nil || !bareLine.get().MatchString(it.line)
	})
}

func (s *suspect) crash() *Crash {
	var message, stack []string
	inMessage := false
	for i, it := range s.held {
		line := it.line
		if i == 0 {
			line = line[len(s.before):]
		}
		switch {
		case it.record != nil:
			continue
		case message == nil:
			inMessage = crashCause.get().MatchString(line)
		default:
			inMessage = inMessage && strings.HasPrefix(line, "\t") // as the runtime continues a panic's value
		}
		if inMessage {
			message = append(message, escape(strings.TrimSpace(line)))
		} else {
			stack = append(stack, escapeBut(line, '\t'))
		}
	}
	if s.omitted > 0 {
		stack = append(stack, fmt.Sprintf("(%d more lines)", s.omitted))
	}
	return &Crash{Message: clip(strings.Join(message, "; "), maxCrashMessage), Stack: strings.Trim(strings.Join(stack, "\n"), "\n")}
}

func clip(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit], "") + "…"
}
