package topic

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/topic/internal/ledger"
)

const removeTimeout = 5 * time.Second

// A Publisher owns a topic, whose frames have headers of type H. All its methods may run at the same time.
type Publisher[H any] struct{ p *publisher }

// publisher is what does not depend on the header's type.
type publisher struct {
	proc   *binder.Process
	name   string
	config Config
	header headerType
	done   chan struct{}

	spinning sync.Mutex
	spinner  ringbuf.Spinner

	mu       sync.Mutex
	closed   bool
	board    ownMemory
	ledger   *ledger.Writer
	pool     pool
	members  []*member
	rechecks uint64
	exposed  bool          // a member has left since the memory was last renewed
	changed  chan struct{} // closed when a member comes, goes or rings; nil if nobody waits
}

// NewPublisher adds a topic to the service manager, whose rules for the name say who may publish and
// who may find it. The topic outlasts a restart of the broker, and is closed when proc is.
//
// H is made of numbers and booleans, and arrays and structs of them, and has at most 1024 bytes.
// Use struct{} for no header.
func NewPublisher[H any](ctx context.Context, proc *binder.Process, name string, config Config) (*Publisher[H], error) {
	p := &publisher{proc: proc, name: name, config: config, done: make(chan struct{})}
	var err error
	if p.header, err = headerTypeOf[H](); err == nil {
		err = p.open(ctx)
	}
	if err != nil {
		return nil, p.failure("publish", err)
	}
	return &Publisher[H]{p}, nil
}

func (p *publisher) open(ctx context.Context) (err error) {
	if !linux.Present {
		return linux.Needed("topic: shared memory")
	}
	if err := p.config.complete(); err != nil {
		return err
	}
	services := servicemanager.New(p.proc)
	if own, _ := services.Check(ctx, p.name); own.Handler() != nil { // which Add would replace
		return fmt.Errorf("%w: this process has it already", servicemanager.ErrNameTaken)
	}
	if p.board, err = newMemory("gobinder-topic-board", ledger.SharedSize); err != nil {
		return err
	}
	p.pool.init(p)
	p.ledger = ledger.NewWriter(p.config.limits(), ledger.BoardAt(p.board.mapping.Bytes()), &p.pool)
	object := binder.NewObject(descriptor, binder.HandlerFunc(p.serve), binder.RefuseLanes(), binder.WithDump(p.dump))
	if err := services.Add(ctx, p.name, object); err != nil {
		p.stop(false)
		return err
	}
	go func() {
		select {
		case <-p.proc.Done():
			p.stop(false)
		case <-p.done:
		}
	}()
	return nil
}

// Borrow returns a buffer of size bytes, to fill and then publish or discard. It never waits for a
// subscriber. The memory is not cleared, and may hold an earlier frame.
func (pub *Publisher[H]) Borrow(size int) (*Buffer, error) {
	b, err := pub.p.borrow(size)
	return b, pub.p.failure("borrow from", err)
}

// Publish makes b the topic's next frame. Do not write to its view afterwards.
//
// It waits only while a subscriber that chose [BackPressure] has a full queue, or cannot be sent a new
// buffer. If ctx ends first, b is still borrowed.
func (pub *Publisher[H]) Publish(ctx context.Context, b *Buffer, header H) error {
	return pub.p.failure("publish on", pub.p.publish(ctx, b, bytesOf(&header)))
}

func (p *publisher) publish(ctx context.Context, b *Buffer, header []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for polled := false; ; polled = true {
		switch {
		case b == nil || b.owner != p:
			return fmt.Errorf("%w from this publisher", ErrNotBorrowed)
		case b.buffer == nil:
			return errSpent
		case p.closed:
			b.giveBack()
			return ErrClosed
		}
		if err := ctx.Err(); err != nil && !polled {
			return err
		}
		if p.ledger.Full() == 0 {
			break
		}
		if !polled {
			p.pollForRoom()
			continue
		}
		p.ledger.AskForRoom()
		if full := p.ledger.Full(); full > 0 {
			if err := p.await(ctx); err != nil {
				for _, m := range p.members {
					if m.Lossless && m.refusal != nil {
						return fmt.Errorf("%w: %w", m.refusal, err)
					}
				}
				return fmt.Errorf("%d subscribers with back-pressure have full queues: %w", full, err)
			}
		}
	}
	_, length, to := split(b.buffer.Memory, len(header))
	p.header.clean(header)
	copy(to, header)
	length.Store(uint64(len(b.view)))
	p.ledger.Publish(b.spend())
	for _, m := range p.members {
		if m.Asleep() {
			_ = m.socket.send(ring)
		}
	}
	p.pool.trimLater()
	return nil
}

// pollForRoom lets go of p.mu meanwhile.
func (p *publisher) pollForRoom() {
	if !p.spinning.TryLock() {
		return
	}
	p.mu.Unlock()
	p.spinner.Spin(func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.closed || p.ledger.Full() == 0
	})
	p.spinning.Unlock()
	p.mu.Lock()
}

// await lets go of p.mu until something changes.
func (p *publisher) await(ctx context.Context) error {
	if p.changed == nil {
		p.changed = make(chan struct{})
	}
	changed := p.changed
	p.mu.Unlock()
	defer p.mu.Lock()
	select {
	case <-changed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *publisher) announce() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}

// AwaitSubscribers waits until there are at least n. They get every frame that is published after that,
// as their [Delivery] allows.
func (pub *Publisher[H]) AwaitSubscribers(ctx context.Context, n int) error {
	p := pub.p
	p.mu.Lock()
	defer p.mu.Unlock()
	err := within(ErrLimit, "the number of subscribers", n, 0, p.config.Subscribers)
	for err == nil && (p.closed || len(p.members) < n) {
		if p.closed {
			err = ErrClosed
		} else if err = p.await(ctx); err != nil {
			err = fmt.Errorf("%d of %d have come: %w", len(p.members), n, err)
		}
	}
	return p.failure("await the subscribers of", err)
}

// Stats describes a topic at one moment.
type Stats struct {
	Subscribers int
	// Buffers is how many the topic has, and Bytes their memory, which never exceeds MaxBytes.
	Buffers, Bytes, MaxBytes int
	// Lingering is the memory of buffers that the topic has given up, and a subscriber still has.
	Lingering int
}

// Stats returns the topic's present state.
func (pub *Publisher[H]) Stats() Stats { return pub.p.stats() }

func (p *publisher) stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	return Stats{len(p.members), len(p.pool.buffers), p.pool.bytes, p.pool.maxBytes, p.pool.lingering}
}

func (p *publisher) dump(ctx context.Context, w io.Writer, _ []string) error {
	err := p.allowed(ctx, binder.Caller(ctx))
	if err == nil {
		_, err = fmt.Fprintf(w, "header: %s\n%+v\n", p.header.signature, p.stats())
	}
	return err
}

// Close frees the name and the memory. Subscribers read what is queued, and then wait for another
// publisher, as they do after a crash. A buffer that is borrowed stays valid until it is discarded.
// Closing again does nothing.
func (pub *Publisher[H]) Close() error { return pub.p.close(false) }

// End is Close for a topic that is over: once subscribers have read what is queued, their loops finish.
// It does not wait for that, and the publisher may exit at once. After Close it fails with [ErrClosed].
func (pub *Publisher[H]) End() error { return pub.p.close(true) }

func (p *publisher) close(end bool) error {
	if !p.stop(end) {
		if end {
			return p.failure("end", ErrClosed)
		}
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), removeTimeout)
	defer cancel()
	err := servicemanager.New(p.proc).Remove(ctx, p.name)
	for _, gone := range []error{servicemanager.ErrNotFound, binder.ErrClosed, binder.ErrBrokerGone} {
		if errors.Is(err, gone) {
			return nil
		}
	}
	return p.failure("close", err)
}

// stop reports whether this was the first call.
func (p *publisher) stop(end bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return false
	}
	p.closed = true
	close(p.done)
	if end {
		p.ledger.End()
	}
	for len(p.members) > 0 {
		p.members[0].flush()
		p.remove(p.members[0])
	}
	p.pool.close()
	p.board.free()
	p.announce()
	return true
}

func (p *publisher) failure(doing string, err error) error { return failure(doing, p.name, err) }

func failure(doing, name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s topic %q: %w", doing, name, err)
}
