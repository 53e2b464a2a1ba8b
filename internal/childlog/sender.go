package childlog

import (
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"
	"os"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// pipeEnv tells a child which pipe leads to a [Receiver], and the lowest level that is wanted there. A descendant
// whose errors go elsewhere inherits it too, hence the pipe's identity. The first number is the format's version.
const pipeEnv, pipeFormat = "GOBINDER_LOG", "1:%d:%d:%d"

type fileID struct{ device, inode uint64 }

func idOf(fd int) fileID {
	var stat unix.Stat_t
	_ = unix.Fstat(fd, &stat)                 // a failure leaves zeros, which no pipe has
	return fileID{uint64(stat.Dev), stat.Ino} //nolint:unconvert // narrower on a Mac
}

// Install makes slog's default logger send records to the parent, if standard error leads to a [Receiver] and
// the program has set no logger. It leaves package log as it is. Call it while packages are initialised.
func Install() {
	var pipe fileID
	var level slog.Level
	if _, err := fmt.Sscanf(os.Getenv(pipeEnv), pipeFormat, &pipe.device, &pipe.inode, &level); err != nil {
		return
	}
	stderr, flags, builtin := os.Stderr, log.Flags(), slog.Default().Handler()
	if idOf(unix.Stderr) != pipe || log.Writer() != stderr || !untouched(builtin) {
		return
	}
	s := &sender{out: stderr, id: rand.Uint32(), level: level}
	logger := slog.New(&handler{sender: s, builtin: builtin})
	s.diverted = func() bool {
		// After a later SetDefault, package log leads to slog: it may be the caller, and then holds its lock.
		if slog.Default() != logger || calledByPackageLog() {
			return false
		}
		out := log.Writer()
		return (out != stderr || idOf(unix.Stderr) != pipe) && !isType(out, "*slog.handlerWriter")
	}
	slog.SetDefault(logger)
	log.SetOutput(stderr) // SetDefault has changed both
	log.SetFlags(flags)
}

func calledByPackageLog() bool {
	var callers [32]uintptr
	return slices.ContainsFunc(callers[:runtime.Callers(0, callers[:])], func(pc uintptr) bool {
		return strings.HasPrefix(runtime.FuncForPC(pc-1).Name(), "log.")
	})
}

func isType[T any](value T, name string) bool { return fmt.Sprint(reflect.TypeOf(value)) == name }

// untouched reports whether h is slog's built-in handler, with no attribute or group added.
func untouched(h slog.Handler) bool {
	if !isType(h, "*slog.defaultHandler") {
		return false
	}
	var shown strings.Builder
	defer log.SetOutput(log.Writer())
	log.SetOutput(&shown)
	probe := slog.Record{Message: "probe"}
	probe.AddAttrs(slog.Int("n", 1))
	return h.Handle(context.Background(), probe) == nil && strings.HasSuffix(shown.String(), "INFO probe n=1\n")
}

// A sender writes each record before the call that logs it returns, so a crash loses none.
type sender struct {
	id    uint32
	level slog.Level
	// diverted reports whether the program has since sent its log elsewhere, by log.SetOutput or by dup2.
	diverted func() bool

	mu  sync.Mutex
	out io.Writer
}

type handler struct {
	*sender
	builtin slog.Handler // with the same attributes and groups
	with    encoder
}

// Enabled adds the parent's levels below Info, unless slog.SetLogLoggerLevel has asked for less than the usual.
func (h *handler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.builtin.Enabled(ctx, level) || level >= h.level && h.builtin.Enabled(ctx, slog.LevelInfo)
}

func (h *handler) Handle(ctx context.Context, r slog.Record) error {
	if h.diverted() {
		if !h.builtin.Enabled(ctx, r.Level) {
			return nil
		}
		return h.builtin.Handle(ctx, r)
	}
	record := h.with.record(r)
	h.mu.Lock()
	defer h.mu.Unlock()
	return sendFrames(h.id, record, h.out.Write)
}

func (h *handler) derive(builtin slog.Handler) *handler {
	next := &handler{h.sender, builtin, h.with}
	next.with.data = slices.Clone(h.with.data)
	return next
}

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	next := h.derive(h.builtin.WithAttrs(attrs))
	for _, a := range attrs {
		next.with.attr(a)
	}
	return next
}

func (h *handler) WithGroup(name string) slog.Handler {
	next := h.derive(h.builtin.WithGroup(name))
	next.with.full = !next.with.open(name)
	return next
}
