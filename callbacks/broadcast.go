package callbacks

import (
	"cmp"
	"context"
	"fmt"

	"github.com/gobinder/gobinder/internal/collect"
)

// A mailbox holds the broadcasts that one listener has yet to get.
type mailbox[L Listener, C any] struct {
	waiting  []func(context.Context, L, C) error
	dropped  int
	draining bool // a goroutine is working through waiting
}

// Broadcast has call run once for each listener that is in the list now, and returns without
// waiting. A listener gets its broadcasts one at a time and in order, on a goroutine that lasts
// only while it has some. The context that call gets ends when the listener leaves the list.
func (l *List[L, C]) Broadcast(call func(ctx context.Context, listener L, cookie C) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.entries {
		if e.waiting = append(e.waiting, call); len(e.waiting) > l.backlog() {
			e.take()
			e.dropped++
		}
		if !e.draining {
			e.draining = true
			go l.drain(e)
		}
	}
}

func (l *List[L, C]) backlog() int { return max(cmp.Or(l.Backlog, defaultBacklog), 1) }

func (m *mailbox[L, C]) take() func(context.Context, L, C) error {
	call := m.waiting[0]
	m.waiting[0], m.waiting = nil, m.waiting[1:]
	return call
}

func (l *List[L, C]) drain(e *entry[L, C]) {
	for {
		l.mu.Lock()
		if len(e.waiting) == 0 {
			e.mailbox = mailbox[L, C]{}
			l.mu.Unlock()
			if e.ctx.Err() != nil {
				collect.Soon() // this goroutine has kept a listener that was removed
			}
			return
		}
		call, cookie, dropped := e.take(), e.cookie, e.dropped
		e.dropped = 0
		l.mu.Unlock()

		if dropped > 0 {
			l.report(e, cookie, fmt.Errorf("%w: it missed %d broadcasts, with a backlog of %d", ErrOverrun, dropped, l.backlog()))
		}
		if err := call(e.ctx, e.listener, cookie); err != nil {
			l.report(e, cookie, err)
		}
	}
}

func (l *List[L, C]) report(e *entry[L, C], cookie C, err error) {
	if l.Failed != nil && e.ctx.Err() == nil && e.listener.Object().IsAlive() {
		l.Failed(e.listener, cookie, err)
	}
}
