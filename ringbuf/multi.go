package ringbuf

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/gobinder/gobinder/shm"
)

// MultiProducer writes records from any number of goroutines of one process. They reach the consumer
// in the order reserved. All coordination is in private memory, where the peer cannot disturb it.
type MultiProducer struct {
	ring
	reserved atomic.Uint64
	head     atomic.Uint64 // the consumer's position when last checked

	// ends holds, at each committed record's position, where that record ends. An entry left from an
	// earlier lap is not above the position, which tells it apart.
	ends       []atomic.Uint64
	published  atomic.Uint64
	publishing atomic.Bool

	// One goroutine at a time waits for room; turn guards spinner and waiter.
	turn    chan struct{}
	spinner Spinner
	waiter  Waiter
}

// A Slot is a record reserved in a [MultiProducer]. Commit it exactly once, and soon: it holds back
// every later record.
type Slot struct {
	// Bytes is the record to fill. It holds older records until filled.
	Bytes []byte

	owner    *MultiProducer
	pos, end uint64
}

// NewMultiProducer returns the writing end of a new ring in mem.
func NewMultiProducer(mem []byte) (*MultiProducer, error) {
	r, err := newRing(mem)
	if err != nil {
		return nil, err
	}
	return &MultiProducer{ring: r, ends: make([]atomic.Uint64, r.size/prefixSize), turn: make(chan struct{}, 1)}, nil
}

// MaxRecord returns the length of the largest record: half the capacity, less 8.
func (p *MultiProducer) MaxRecord() int { return p.maxRecord() }

// TryReserve returns a slot of n bytes, or [ErrFull].
func (p *MultiProducer) TryReserve(n int) (Slot, error) {
	if uint(n) > uint(p.maxRecord()) {
		return Slot{}, p.tooLarge(n)
	}
	for {
		known := p.head.Load()
		pos := p.reserved.Load()
		start, end := p.place(pos, n)
		if end-known <= p.size {
			if p.reserved.CompareAndSwap(pos, end) {
				return Slot{Bytes: p.frame(pos, start, n), owner: p, pos: pos, end: end}, nil
			}
			continue
		}
		head := p.shared.head.Load() // observe: room
		if limit := p.published.Load(); head < known || head > limit {
			return Slot{}, corrupt("head", head, known, limit)
		}
		if head == known {
			return Slot{}, ErrFull
		}
		p.head.CompareAndSwap(known, head)
	}
}

// Reserve is TryReserve that waits for room.
func (p *MultiProducer) Reserve(ctx context.Context, n int) (Slot, error) {
	slot, err := p.TryReserve(n)
	if !errors.Is(err, ErrFull) {
		return slot, err
	}
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return Slot{}, ctx.Err()
	}
	for {
		head := p.shared.head.Load()
		if slot, err = p.TryReserve(n); !errors.Is(err, ErrFull) {
			return slot, err
		}
		moved := func() bool { return p.shared.head.Load() != head }
		if err := p.waiter.await(ctx, &p.spinner, &p.shared.room, moved); err != nil {
			return Slot{}, err
		}
	}
}

// Write copies record into the ring and commits it, waiting for room if need be.
func (p *MultiProducer) Write(ctx context.Context, record []byte) error {
	slot, err := p.Reserve(ctx, len(record))
	if err != nil {
		return err
	}
	shm.Copy(slot.Bytes, record)
	slot.Commit()
	return nil
}

// Commit hands the record over. It never waits: if an earlier slot is still open, the goroutine
// that commits that one publishes both.
func (s Slot) Commit() {
	p := s.owner
	p.endAt(s.pos).Store(s.end)
	for pos := p.published.Load(); p.endAt(pos).Load() > pos; pos = p.published.Load() {
		if !p.publishing.CompareAndSwap(false, true) {
			return // the publisher looks again after it steps down
		}
		pos = p.published.Load()
		for end := p.endAt(pos).Load(); end > pos; end = p.endAt(pos).Load() {
			pos = end
		}
		p.published.Store(pos)
		p.shared.tail.Swap(pos) // publish: records
		p.publishing.Store(false)
		if p.shared.data.take() {
			p.shared.data.wake()
		}
	}
}

func (p *MultiProducer) endAt(pos uint64) *atomic.Uint64 {
	return &p.ends[pos&(p.size-1)/prefixSize]
}
