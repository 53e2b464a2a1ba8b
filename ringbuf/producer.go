package ringbuf

import (
	"context"

	"github.com/gobinder/gobinder/shm"
)

// writeAhead is how far ahead a producer claims cache lines: a few small records.
const writeAhead = 768

// Producer writes records. It is for one goroutine at a time; see [MultiProducer] for more.
type Producer struct {
	ring
	reserved  uint64 // end of the reserved records
	committed uint64
	head      uint64 // the consumer's position when last checked
	notify    func()
	spinner   Spinner
	waiter    Waiter
}

// NewProducer returns the writing end of a new ring in mem.
func NewProducer(mem []byte) (*Producer, error) {
	r, err := newRing(mem)
	if err != nil {
		return nil, err
	}
	return &Producer{ring: r, notify: r.shared.data.wake}, nil
}

// MaxRecord returns the length of the largest record: half the capacity, less 8.
func (p *Producer) MaxRecord() int { return p.maxRecord() }

// SetNotify replaces the futex call that wakes an armed consumer, for one that sleeps on something
// else, such as an eventfd.
func (p *Producer) SetNotify(notify func()) { p.notify = notify }

// SetSpinner replaces the policy by which Reserve waits before it sleeps.
func (p *Producer) SetSpinner(s Spinner) { p.spinner = s }

// TryReserve returns n bytes of the ring to fill, or [ErrFull]. They hold older records until filled.
// Several records may be reserved before one Commit.
func (p *Producer) TryReserve(n int) ([]byte, error) {
	if uint(n) > uint(p.maxRecord()) {
		return nil, p.tooLarge(n)
	}
	start, end := p.place(p.reserved, n)
	if end-p.head > p.size {
		head := p.shared.head.Load() // observe: room
		if head < p.head || head > p.committed {
			return nil, corrupt("head", head, p.head, p.committed)
		}
		if p.head = head; end-head > p.size {
			return nil, ErrFull
		}
	}
	record := p.frame(p.reserved, start, n)
	p.reserved = end
	return record, nil
}

// Reserve is TryReserve that waits for room. Before it waits it commits the records reserved so
// far, so fill each record before reserving the next.
func (p *Producer) Reserve(ctx context.Context, n int) ([]byte, error) {
	for {
		record, err := p.TryReserve(n)
		if err != ErrFull { //nolint:errorlint // never wrapped here, and this is the hot path
			return record, err
		}
		p.Commit()
		if err := p.waiter.await(ctx, &p.spinner, &p.shared.room, p.headMoved); err != nil {
			return nil, err
		}
	}
}

// Commit publishes every reserved record and wakes the consumer if it sleeps.
func (p *Producer) Commit() {
	if p.committed == p.reserved {
		return
	}
	p.committed = p.reserved
	p.shared.tail.Swap(p.committed) // publish: records
	if p.shared.data.take() {
		p.notify()
	}
	// The consumer still has last lap's lines in its cache, and a commit would wait to take them back.
	if ahead := p.committed + writeAhead; ahead+2*line-p.head <= p.size {
		prefetchForWrite(p.prefix(ahead))
	}
}

// Write copies record into the ring and commits it, waiting for room if need be.
func (p *Producer) Write(ctx context.Context, record []byte) error {
	dst, err := p.Reserve(ctx, len(record))
	if err != nil {
		return err
	}
	shm.Copy(dst, record)
	p.Commit()
	return nil
}

// Arm asks the consumer to notify this end when it next releases records. Call it after ErrFull, and
// sleep only if it returns true: false means that room has been made since.
func (p *Producer) Arm() bool {
	p.shared.room.arm()
	return !p.headMoved()
}

func (p *Producer) headMoved() bool { return p.shared.head.Load() != p.head }
