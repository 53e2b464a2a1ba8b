package messenger

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/messenger/internal/messengeraidl"
	"github.com/gobinder/gobinder/parcel"
)

// maxQueued is how many messages from the handler's own process may wait.
const maxQueued = 4096

type (
	// localKey marks the context of a Send within the process.
	localKey struct{}
	// handlingKey finds the mailbox whose handler was given a context.
	handlingKey struct{}
)

// A mailbox serves one handler. Binder queues other processes' messages. A call on a local object
// is a plain call, so those of this process wait here, and a handler can send to itself.
type mailbox struct {
	handle func(context.Context, Message)
	turn   chan struct{} // holds a token while the handler runs
	room   chan struct{} // holds a token for each message in queued

	mu       sync.Mutex
	queued   []letter
	draining bool
}

type letter struct {
	ctx     context.Context
	message messengeraidl.MessengerMessage
}

func newMailbox(handle func(context.Context, Message)) *mailbox {
	return &mailbox{handle: handle, turn: make(chan struct{}, 1), room: make(chan struct{}, maxQueued)}
}

func (b *mailbox) Send(ctx context.Context, m messengeraidl.MessengerMessage) error {
	if ctx.Value(localKey{}) != nil {
		return b.queue(ctx, m)
	}
	return b.deliver(ctx, m)
}

func (b *mailbox) deliver(ctx context.Context, m messengeraidl.MessengerMessage) error {
	msg := Message{What: m.What, Arg1: m.Arg1, Arg2: m.Arg2, ReplyTo: Messenger{m.ReplyTo}}
	if m.Data != nil {
		msg.Data = *m.Data
		defer msg.Data.Close()
	}
	select {
	case b.turn <- struct{}{}:
		defer func() { <-b.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	b.handle(context.WithValue(ctx, handlingKey{}, b), msg)
	return nil
}

func (b *mailbox) queue(ctx context.Context, m messengeraidl.MessengerMessage) error {
	if err := b.awaitRoom(ctx); err != nil {
		return err
	}
	// The handler gets what it would from another process, and the sender may reuse its Bundle.
	p := parcel.New()
	defer p.Release()
	p.WriteParcelable(&m)
	if m = parcel.Read[messengeraidl.MessengerMessage](p); p.Err() != nil {
		<-b.room
		return p.Err()
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.queued = append(b.queued, letter{detach(ctx), m})
	if !b.draining {
		b.draining = true
		go b.drain()
	}
	return nil
}

func (b *mailbox) awaitRoom(ctx context.Context) error {
	select {
	case b.room <- struct{}{}:
		return nil
	default:
	}
	if ctx.Value(handlingKey{}) == b {
		return fmt.Errorf("%w: a handler cannot wait for itself, and %d messages are queued", binder.ErrBufferFull, maxQueued)
	}
	select {
	case b.room <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (b *mailbox) drain() {
	for {
		b.mu.Lock()
		if len(b.queued) == 0 {
			b.queued, b.draining = nil, false
			b.mu.Unlock()
			return
		}
		next := b.queued[0]
		b.queued[0], b.queued = letter{}, b.queued[1:]
		b.mu.Unlock()
		<-b.room
		b.deliverQueued(next)
	}
}

// deliverQueued survives a panic, as binder does for the other messages.
func (b *mailbox) deliverQueued(l letter) {
	defer func() {
		if cause := recover(); cause != nil {
			slog.Error("messenger: a handler panicked", "panic", cause, "stack", string(debug.Stack()))
		}
	}()
	_ = b.deliver(l.ctx, l.message) // its context never ends
}

// originKey finds, in the context of a queued message, that of the send which began the series.
type originKey struct{}

// detach returns a context with the values of ctx, the caller among them, that outlasts it. A
// handler that keeps sending to itself gets the first such context again, with the metadata of ctx, and
// not an ever longer chain.
func detach(ctx context.Context) context.Context {
	if origin, ok := ctx.Value(originKey{}).(*context.Context); ok && binder.Caller(*origin) == binder.Caller(ctx) {
		again := binder.WithoutMetadata(*origin) // which was another message's
		for key, value := range binder.AllMetadata(ctx) {
			again = binder.WithMetadata(again, key, value)
		}
		return again
	}
	origin := new(context.Context)
	*origin = context.WithValue(context.WithoutCancel(ctx), originKey{}, origin)
	return *origin
}
