package provider

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"runtime"
	"runtime/debug"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/provider/internal/provideraidl"
)

const maxCursorsPerUser = 1024

// cursorCount counts each user's queries that are running or have rows left.
type cursorCount struct {
	mu      sync.Mutex
	perUser map[uint32]int
}

func (c *cursorCount) add(uid uint32, change int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.perUser[uid]+change > maxCursorsPerUser {
		return fmt.Errorf("%w: user %d has %d open cursors, limit %d", binder.ErrIllegalState, uid, c.perUser[uid], maxCursorsPerUser)
	}
	if c.perUser == nil {
		c.perUser = map[uint32]int{}
	}
	if c.perUser[uid] += change; c.perUser[uid] == 0 {
		delete(c.perUser, uid)
	}
	return nil
}

// A pager is the provider's side of a cursor. Between fetches it holds the iterator and no rows.
type pager struct {
	ctx    context.Context // the query's
	cancel context.CancelCauseFunc

	mu      sync.Mutex
	columns []Column
	next    func() (Row, error, bool)
	stop    func()
	failure error
}

var errCursorClosed = fmt.Errorf("%w: the cursor is closed", binder.ErrIllegalState)

// answer runs a query and fetches its first page, which for most is the only one.
func (s service) answer(ctx context.Context, path string, q Query) (answer provideraidl.ProviderAnswer, err error) {
	uid := binder.Caller(ctx).UID
	if err := s.cursors.add(uid, 1); err != nil {
		return answer, err
	}
	p := new(pager)
	p.ctx, p.cancel = context.WithCancelCause(context.WithoutCancel(ctx))
	forget := context.AfterFunc(s.life, func() { p.cancel(errUnpublished) })
	p.mu.Lock()
	context.AfterFunc(p.ctx, func() {
		forget()
		p.finish()
		_ = s.cursors.add(uid, -1)
	})
	defer func() { // also if the provider panics
		if p.mu.Unlock(); answer.Rest.Object() == nil {
			p.close()
		}
	}()
	defer context.AfterFunc(ctx, p.close)()

	result, err := s.provider.Query(p.ctx, path, q)
	if err != nil {
		return answer, err
	}
	if answer.First, err = p.start(result); err != nil {
		return answer, err
	}
	answer.Columns = convert(p.columns, func(c Column) provideraidl.ProviderColumn {
		return provideraidl.ProviderColumn{Name: c.Name, Type: int8(c.Type)}
	})
	if answer.First.More {
		object := provideraidl.NewCursorStub(p, binder.RefuseFiles(), binder.OnUnreferenced(p.close))
		runtime.AddCleanup(object, (*pager).close, p) // it may never leave this process
		answer.Rest = provideraidl.AsCursor(object)
	}
	return answer, nil
}

func (p *pager) start(result Result) (provideraidl.CursorPage, error) {
	if result.Rows == nil {
		result.Rows = func(func(Row, error) bool) {}
	}
	if err := checkColumns(result.Columns); err != nil {
		result.Rows(func(Row, error) bool { return false })
		return provideraidl.CursorPage{}, err
	}
	p.columns = result.Columns
	p.next, p.stop = iter.Pull2(result.Rows)
	return p.fill()
}

func (p *pager) Fetch(ctx context.Context) (page provideraidl.CursorPage, err error) {
	defer context.AfterFunc(ctx, p.close)() // a page that nobody gets would leave a gap
	if !p.mu.TryLock() {                    // waiting would let one client tie up every worker
		return page, errors.Join(context.Cause(p.ctx), fmt.Errorf("%w: the cursor is in use", binder.ErrIllegalState))
	}
	defer func() {
		if p.mu.Unlock(); !page.More {
			p.close()
		}
	}()
	if p.failure == nil {
		p.failure = context.Cause(p.ctx)
	}
	if p.failure != nil {
		return page, p.failure
	}
	return p.fill()
}

// fill makes the next page. The rows before a failure are sent first.
func (p *pager) fill() (provideraidl.CursorPage, error) {
	var window []byte
	for len(window) < provideraidl.WindowSize && p.failure == nil {
		row, err, ok := p.next()
		if !ok {
			// Rows that end because their context did are not complete.
			return provideraidl.CursorPage{Window: provideraidl.Window{Data: window}}, context.Cause(p.ctx)
		}
		if p.failure = err; err == nil {
			window, p.failure = appendRow(window, p.columns, row)
		}
	}
	if len(window) == 0 {
		return provideraidl.CursorPage{}, p.failure
	}
	return provideraidl.CursorPage{Window: provideraidl.Window{Data: window}, More: true}, nil
}

func (p *pager) Close(context.Context) error {
	p.close()
	return nil
}

func (p *pager) close() { p.cancel(errCursorClosed) }

// finish lets the iterator clean up. It runs on a goroutine of its own, where a panic would end the
// process for what a handler would survive.
func (p *pager) finish() {
	defer func() {
		if cause := recover(); cause != nil {
			slog.Error("provider: the rows of a query panicked as they ended", "panic", cause, "stack", string(debug.Stack()))
		}
	}()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stop != nil {
		p.stop()
	}
}
