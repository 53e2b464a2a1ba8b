// Package logqueue keeps a log that has stalled, on a full pipe or a journal that does not read, from
// stalling the code that writes to it. Records wait in a bounded queue, and the rest are dropped and counted.
package logqueue

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	maxQueued = 1024
	// patience is how long Flush waits.
	patience = 200 * time.Millisecond
	// recheck is how long a level that the log has turned down is not offered again. The log cannot be
	// asked on the spot, since its Enabled may share a lock with its Handle. It also spaces the counts of
	// dropped records, which would otherwise take every other line of a slow log.
	recheck = time.Second
)

// A Queue stands before a log. It has no goroutine while it is empty, and its methods may run at the same time.
type Queue struct {
	target slog.Handler

	mu      sync.Mutex
	entries []entry
	idle    chan struct{} // closed when the writer leaves; nil while there is none
	stalled bool          // a Flush has given up on this writer
	dropped uint64
	told    uint64 // of those
	toldAt  time.Time
	refused map[slog.Level]time.Time // when the log last turned each level down
}

type entry struct {
	slog.Record
	to  *handler
	ask func(slog.Handler) // if set, there is no record
}

// New returns a queue before log.
func New(log *slog.Logger) *Queue {
	return &Queue{target: log.Handler(), refused: map[slog.Level]time.Time{}}
}

// Logger returns a logger that never waits. The values in its records are formatted later, so they must not change.
func (q *Queue) Logger() *slog.Logger { return slog.New(&handler{queue: q}) }

// Dropped returns how many records have found the queue full.
func (q *Queue) Dropped() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.dropped
}

// Flush waits a moment for all records to be written. After one such wait in vain, it returns at once
// until the log has caught up.
func (q *Queue) Flush() {
	q.mu.Lock()
	idle, stalled := q.idle, q.stalled
	q.mu.Unlock()
	if idle == nil || stalled {
		return
	}
	select {
	case <-idle:
	case <-time.After(patience):
		q.mu.Lock()
		defer q.mu.Unlock()
		q.stalled = q.stalled || q.idle == idle
	}
}

// Ask runs a question about the log in its turn, and waits as Flush does. The question may run later, or never.
func (q *Queue) Ask(question func(slog.Handler)) {
	q.add(entry{ask: question})
	q.Flush()
}

func (q *Queue) add(e entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.entries) == maxQueued {
		q.dropped++
		return
	}
	q.entries = append(q.entries, e)
	if q.idle == nil {
		q.idle = make(chan struct{})
		go q.write()
	}
}

func (q *Queue) write() {
	ctx := context.Background()
	for e, ok := q.next(); ok; e, ok = q.next() {
		if e.ask != nil {
			e.ask(q.target)
			continue
		}
		to := e.to.resolve(q.target)
		wanted := to.Enabled(ctx, e.Level)
		if q.learn(e.Level, wanted); wanted {
			_ = to.Handle(ctx, e.Record) // as slog.Logger does
		}
	}
}

func (q *Queue) learn(level slog.Level, wanted bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if delete(q.refused, level); !wanted {
		q.refused[level] = time.Now()
	}
}

// next reports false when the writer is to leave.
func (q *Queue) next() (e entry, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.told < q.dropped && (len(q.entries) == 0 || time.Since(q.toldAt) >= recheck):
		e = entry{Record: slog.NewRecord(time.Now(), slog.LevelWarn, "the log was too slow, so records were dropped", 0), to: &handler{}}
		e.AddAttrs(slog.Uint64("dropped", q.dropped-q.told))
		q.told, q.toldAt = q.dropped, e.Time
	case len(q.entries) > 0:
		e, q.entries[0], q.entries = q.entries[0], entry{}, q.entries[1:]
	default:
		close(q.idle)
		q.entries, q.idle, q.stalled = nil, nil, false
		return e, false
	}
	return e, true
}

// A handler leaves every call of the log's own handler to the writer.
type handler struct {
	queue  *Queue
	parent *handler
	derive func(slog.Handler) slog.Handler // from the parent's
}

func (h *handler) resolve(root slog.Handler) slog.Handler {
	if h.parent == nil {
		return root
	}
	return h.derive(h.parent.resolve(root))
}

func (h *handler) Enabled(_ context.Context, level slog.Level) bool {
	q := h.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	when, refused := q.refused[level]
	// Records that are likely to be turned down must not take the room of the others.
	return !refused || q.idle == nil && time.Since(when) >= recheck
}

func (h *handler) Handle(_ context.Context, r slog.Record) error {
	h.queue.add(entry{Record: r.Clone(), to: h})
	return nil
}

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &handler{h.queue, h, func(to slog.Handler) slog.Handler { return to.WithAttrs(attrs) }}
}

func (h *handler) WithGroup(name string) slog.Handler {
	return &handler{h.queue, h, func(to slog.Handler) slog.Handler { return to.WithGroup(name) }}
}
