// Package callbacks keeps the listeners that other processes have registered with a service, as
// Android's RemoteCallbackList does. It knows a listener by its object, forgets one whose process
// has died, and calls each apart from the others, so that one that stalls delays nobody else.
package callbacks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/collect"
)

const (
	defaultMaxPerUser = 4096
	defaultBacklog    = 1 << 16
)

var (
	// ErrClosed is what [List.Register] returns after Close.
	ErrClosed = errors.New("callbacks: list is closed")
	// ErrOverrun tells [List.Failed] that a listener was too far behind, and missed broadcasts.
	ErrOverrun = errors.New("callbacks: listener fell behind")
)

// Listener is satisfied by every proxy type that aidlgo generates.
type Listener interface {
	Object() *binder.Object
}

// A List is a set of listeners of type L, each with a cookie of type C. The zero value is an empty
// list; set its fields before first use. Its methods may be called from any goroutine, and from
// its hooks, its broadcasts and a loop over All.
type List[L Listener, C any] struct {
	// Died, if set, runs on a goroutine of its own after a listener has been removed because its
	// process died or the broker went.
	Died func(listener L, cookie C)
	// Failed, if set, is given the errors of broadcasts to a listener that is still alive and
	// registered, on that listener's goroutine.
	Failed func(listener L, cookie C, err error)
	// MaxPerUser is how many listeners one user may register. The default is 4096.
	MaxPerUser int
	// Backlog is how many broadcasts may wait for one listener. Beyond it the oldest are dropped,
	// and Failed gets [ErrOverrun] once the listener moves again. The default is 65,536.
	Backlog int

	mu      sync.Mutex
	entries map[*binder.Object]*entry[L, C]
	perUser map[uint32]int
	serial  uint64
	closed  bool
}

// An entry is one registration. The list's lock guards cookie and the mailbox.
type entry[L Listener, C any] struct {
	listener L
	cookie   C
	serial   uint64
	uid      uint32
	unlink   func()
	ctx      context.Context // ends when the entry is removed
	cancel   context.CancelFunc
	mailbox[L, C]
}

// Register adds a listener, or replaces the cookie of one that is in the list. It counts against
// the user of [binder.Caller], so pass the context of the call that brought the listener.
func (l *List[L, C]) Register(ctx context.Context, listener L, cookie C) error {
	object, uid := listener.Object(), binder.Caller(ctx).UID
	if object == nil {
		return fmt.Errorf("%w: the listener is null", binder.ErrNullPointer)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return ErrClosed
	}
	if e := l.entries[object]; e != nil {
		e.cookie = cookie
		return nil
	}
	if limit := cmp.Or(l.MaxPerUser, defaultMaxPerUser); l.perUser[uid] >= limit {
		return fmt.Errorf("%w: user %d has %d listeners, limit %d", binder.ErrIllegalState, uid, l.perUser[uid], limit)
	}
	l.serial++
	e := &entry[L, C]{listener: listener, cookie: cookie, serial: l.serial, uid: uid}
	var err error
	if e.unlink, err = object.LinkToDeath(func() { l.died(e) }); err != nil {
		return fmt.Errorf("callbacks: watch the listener: %w", err)
	}
	if l.entries == nil {
		l.entries, l.perUser = map[*binder.Object]*entry[L, C]{}, map[uint32]int{}
	}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	l.entries[object] = e
	l.perUser[uid]++
	return nil
}

// Unregister removes the listener that has the same object, and returns its cookie and whether
// there was one. Broadcasts that are still waiting for it are dropped.
func (l *List[L, C]) Unregister(listener L) (cookie C, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.entries[listener.Object()]
	if e == nil {
		return cookie, false
	}
	l.removeLocked(e)
	return e.cookie, true
}

// Len returns the number of listeners.
func (l *List[L, C]) Len() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.entries)
}

// All yields the listeners that are in the list when the loop starts, oldest first. A loop that
// calls them waits for each in turn; [List.Broadcast] does not.
func (l *List[L, C]) All() iter.Seq2[L, C] {
	return func(yield func(L, C) bool) {
		l.mu.Lock()
		entries := slices.SortedFunc(maps.Values(l.entries), func(a, b *entry[L, C]) int {
			return cmp.Compare(a.serial, b.serial)
		})
		cookies := make([]C, len(entries))
		for i, e := range entries {
			cookies[i] = e.cookie
		}
		l.mu.Unlock()
		for i, e := range entries {
			if !yield(e.listener, cookies[i]) {
				return
			}
		}
	}
}

// Close unregisters every listener and refuses new ones.
func (l *List[L, C]) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	for _, e := range l.entries {
		l.removeLocked(e)
	}
}

func (l *List[L, C]) died(e *entry[L, C]) {
	l.mu.Lock()
	present := l.entries[e.listener.Object()] == e
	if present {
		l.removeLocked(e)
	}
	l.mu.Unlock()
	if present && l.Died != nil {
		l.Died(e.listener, e.cookie)
		collect.Soon() // the hook may have outlasted the last one
	}
}

func (l *List[L, C]) removeLocked(e *entry[L, C]) {
	delete(l.entries, e.listener.Object())
	if l.perUser[e.uid]--; l.perUser[e.uid] == 0 {
		delete(l.perUser, e.uid)
	}
	e.unlink()
	e.cancel()
	e.waiting = nil
	collect.Soon() // Release would break the proxy for other lists, and for the list's owner
}
