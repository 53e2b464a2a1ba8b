package logqueue

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// A sink is a log that can be stalled, in every method.
type sink struct {
	slog.Handler
	*page
}

type page struct {
	open  chan struct{}
	level slog.LevelVar
	mu    sync.Mutex
	text  strings.Builder
}

func (p *page) Write(line []byte) (int, error) {
	<-p.open
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.text.Write(line)
}

func (p *page) String() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.text.String()
}

func (s sink) Enabled(ctx context.Context, level slog.Level) bool {
	<-s.open
	return s.Handler.Enabled(ctx, level)
}

func (s sink) WithAttrs(attrs []slog.Attr) slog.Handler {
	<-s.open
	return s.Handler.WithAttrs(attrs)
}

func newStalled() (*Queue, *page) {
	p := &page{open: make(chan struct{})}
	timeless := func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return a
	}
	return New(slog.New(sink{slog.NewTextHandler(p, &slog.HandlerOptions{Level: &p.level, ReplaceAttr: timeless}), p})), p
}

func TestRecordsArriveWholeAndInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, log := newStalled()
		q.Logger().With("a", 1).WithGroup("g").Info("first", "b", 2)
		q.Logger().Debug("unwanted")
		q.Logger().Warn("second")
		close(log.open)
		q.Flush()
		if got, want := log.String(), "level=INFO msg=first a=1 g.b=2\nlevel=WARN msg=second\n"; got != want {
			t.Errorf("the log has\n%s\nwant\n%s", got, want)
		}
	})
}

func TestAStalledLogDropsAndCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, log := newStalled()
		q.Logger().Warn("in hand")
		synctest.Wait()
		for range maxQueued + 7 {
			q.Logger().Warn("more")
		}
		start := time.Now()
		q.Flush()
		q.Flush()
		if waited := time.Since(start); waited != patience || q.Dropped() != 7 {
			t.Errorf("waited %v and dropped %d, want %v and 7", waited, q.Dropped(), patience)
		}
		close(log.open)
		synctest.Wait()
		if text := log.String(); strings.Count(text, "msg=more") != maxQueued || strings.Count(text, "dropped=7\n") != 1 {
			t.Errorf("the log lacks records, or their count:\n%.300s", text)
		}

		q.Logger().Warn("recovered")
		if q.Flush(); !strings.HasSuffix(log.String(), "msg=recovered\n") {
			t.Error("Flush does not wait for a log that has caught up")
		}
	})
}

func TestTheLogsLevelIsFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, log := newStalled()
		close(log.open)
		q.Logger().Debug("unwanted")
		if q.Flush(); q.Logger().Enabled(t.Context(), slog.LevelDebug) {
			t.Error("a level that was turned down is still offered")
		}
		log.level.Set(slog.LevelDebug)
		time.Sleep(recheck)
		q.Logger().Debug("wanted")
		q.Flush()
		if got := log.String(); got != "level=DEBUG msg=wanted\n" {
			t.Errorf("the log has %q", got)
		}
	})
}
