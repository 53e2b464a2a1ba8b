// Package childlog brings a child's log into its parent's. The child's slog records travel in the pipe that takes
// its plain output, so the two keep their order, and what was written is there to read after the child has died.
// The child calls [Install], and the parent has a [Receiver] read the pipe.
//
// The child is not trusted. Each record made of its output has the attribute "origin", which it cannot set, and
// its own attributes lie in the group "attrs", where they cannot replace any of the parent's.
package childlog

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/gobinder/gobinder/internal/lines"
)

const (
	tailItems, tailWidth = 20, 512
	// crashPause is the silence that ends a crash, or clears a suspect, while the pipe stays open.
	crashPause = time.Second
)

// Options say how a child's output is logged.
type Options struct {
	// Output is the message for a line of plain output, and Crash that for a crash.
	Output, Crash string
	// Level is the lowest that the child is to send, if it is below Info. See [Lowest].
	Level slog.Level
	// Attrs name the child, unless the logger does.
	Attrs []slog.Attr
}

// Lowest returns the level for [Options] that suits h.
func Lowest(h slog.Handler) slog.Level {
	level := slog.LevelInfo
	for level > -maxLevel && h.Enabled(context.Background(), level-1) {
		level--
	}
	return level
}

// A Receiver logs the output of one tree of processes, a record at a time. Write waits while the logger does.
type Receiver struct {
	to   slog.Handler
	opts Options

	mu      sync.Mutex // held while the logger runs
	frames  splitter
	lines   lines.Writer
	suspect *suspect
	writes  int
	timer   *time.Timer // runs only while there is a suspect

	kept struct {
		sync.Mutex
		tail  []item
		crash *Crash
	}
}

// New returns a receiver that logs to log.
func New(log *slog.Logger, opts Options) *Receiver {
	r := &Receiver{to: log.Handler(), opts: opts}
	r.lines.Emit = r.line
	r.frames = splitter{
		plain:  func(text []byte) { _, _ = r.lines.Write(text) }, // it cannot fail
		record: r.record, fault: r.fault, begun: map[uint32][]byte{},
	}
	return r
}

// Env returns what a child needs in its environment if pipe, which r reads, is its standard error.
func (r *Receiver) Env(pipe *os.File) []string {
	id := idOf(int(pipe.Fd()))
	return []string{fmt.Sprintf(pipeEnv+"="+pipeFormat, id.device, id.inode, r.opts.Level)}
}

// Write takes the next of the child's output. It never fails.
func (r *Receiver) Write(data []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopTimer()
	if r.frames.write(data); r.suspect != nil {
		writes := r.writes
		r.timer = time.AfterFunc(crashPause, func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			if r.writes == writes {
				r.settle(false)
			}
		})
	}
	return len(data), nil
}

func (r *Receiver) stopTimer() {
	if r.writes++; r.timer != nil {
		r.timer.Stop()
		r.timer = nil
	}
}

// Close logs what was held back, once the output has ended.
func (r *Receiver) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopTimer()
	r.frames.close()
	_ = r.lines.Close() // it cannot fail
	r.settle(true)
	return nil
}

// Crash returns the latest crash in the tree, or nil. Before Close, one may still be held back.
func (r *Receiver) Crash() *Crash {
	r.kept.Lock()
	defer r.kept.Unlock()
	return r.kept.crash
}

// Tail returns the last lines, records and messages of crashes, as text that is safe to show on a terminal.
func (r *Receiver) Tail() (tail []string) {
	r.kept.Lock()
	items := slices.Clone(r.kept.tail)
	r.kept.Unlock()
	for _, it := range items {
		if e := it.record; e != nil {
			it.line = e.level.String() + " " + e.message
			for _, a := range e.attrs {
				if len(it.line) <= tailWidth {
					it.line += " " + a.String()
				}
			}
		}
		tail = append(tail, clip(escapeBut(it.line, '\t'), tailWidth))
	}
	return tail
}

func (r *Receiver) line(line string) {
	if r.suspect != nil && r.suspect.take(line) {
		return
	}
	r.settle(false)
	if r.suspect = suspicious(line); r.suspect == nil {
		r.deliver(item{line: line})
	}
}

func (r *Receiver) record(data []byte) {
	switch e, err := decode(data); {
	case err != nil:
		r.fault(err)
	case r.suspect == nil:
		r.deliver(item{record: &e})
	case !r.suspect.hold(&e, len(data)):
		r.settle(false)
	}
}

func (r *Receiver) fault(err error) {
	r.log(time.Now(), slog.LevelWarn, "a malformed log record was dropped", "log", slog.Any("error", err))
}

// settle logs the suspect, as a crash or as what it was made of.
func (r *Receiver) settle(ended bool) {
	s := r.suspect
	if r.suspect = nil; s == nil {
		return
	}
	crashed := s.isCrash(ended)
	if crashed && s.before != "" {
		r.deliver(item{line: s.before})
	}
	for _, it := range s.held {
		if !crashed || it.record != nil {
			r.deliver(it)
		}
	}
	if crashed {
		crash := s.crash()
		r.keep(item{line: crash.Message})
		r.kept.Lock()
		r.kept.crash = crash
		r.kept.Unlock()
		r.log(time.Now(), slog.LevelError, r.opts.Crash, "crash", slog.String("error", crash.Message), slog.String("stack", crash.Stack))
	}
}

func (r *Receiver) keep(it item) {
	r.kept.Lock()
	defer r.kept.Unlock()
	r.kept.tail = append(r.kept.tail[max(len(r.kept.tail)+1-tailItems, 0):], it)
}

func (r *Receiver) deliver(it item) {
	r.keep(it)
	e := it.record
	if e == nil {
		parsed, ok := parseBuiltin(it.line)
		if !ok {
			r.log(time.Now(), slog.LevelInfo, r.opts.Output, "output", slog.String("line", it.line))
			return
		}
		e = &parsed
	}
	attrs := []slog.Attr{slog.GroupAttrs("attrs", e.attrs...)}
	if e.cut {
		attrs = append(attrs, slog.Bool("truncated", true))
	}
	r.log(e.time, e.level, e.message, "log", attrs...)
}

func (r *Receiver) log(when time.Time, level slog.Level, message, origin string, attrs ...slog.Attr) {
	if ctx := context.Background(); r.to.Enabled(ctx, level) {
		record := slog.NewRecord(when, level, message, 0)
		record.AddAttrs(r.opts.Attrs...)
		record.AddAttrs(slog.String("origin", origin))
		record.AddAttrs(attrs...)
		_ = r.to.Handle(ctx, record) // as slog.Logger does
	}
}
