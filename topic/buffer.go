package topic

import (
	"fmt"

	"github.com/gobinder/gobinder/topic/internal/ledger"
)

var errSpent = fmt.Errorf("%w: it has been published or discarded already", ErrNotBorrowed)

// A Buffer is memory that a publisher has borrowed for one frame. It is for one goroutine at a time.
type Buffer struct {
	owner  *publisher
	buffer *ledger.Buffer // nil once published or discarded
	view   []byte
}

// View returns the frame's bytes, which start on a page boundary. It returns nil once the buffer has been
// published or discarded. A view that is written after that never faults, but may change a frame under
// its readers, or other shared memory of this process.
func (b *Buffer) View() []byte { return b.view }

// Truncate shortens the frame to n bytes, for a length that is known only once it has been written.
func (b *Buffer) Truncate(n int) error {
	if b.buffer == nil {
		return errSpent
	}
	err := within(ErrLimit, "the new length", n, 0, len(b.view))
	if err == nil {
		b.view = b.view[:n:n]
	}
	return err
}

// Discard gives the buffer back unpublished. After Publish it does nothing, so it can be deferred.
func (b *Buffer) Discard() {
	if b != nil && b.buffer != nil {
		b.owner.mu.Lock()
		defer b.owner.mu.Unlock()
		b.giveBack()
	}
}

func (b *Buffer) giveBack() {
	p, buffer := b.owner, b.spend()
	if p.closed {
		p.pool.Drop(buffer.ID)
		return
	}
	p.ledger.Return(buffer)
	p.pool.trimLater()
}

func (b *Buffer) spend() (buffer *ledger.Buffer) {
	buffer, b.buffer, b.view = b.buffer, nil, nil
	b.owner.pool.unlend(buffer.ID)
	return buffer
}

func (p *publisher) borrow(size int) (*Buffer, error) {
	if err := within(ErrLimit, "the frame's size", size, 0, p.config.MaxSize); err != nil {
		return nil, fmt.Errorf("%w (Config.MaxSize)", err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, ErrClosed
	}
	if n := len(p.pool.borrowed); n == p.config.Borrowed {
		return nil, fmt.Errorf("%w: %d buffers are borrowed, which is all that Config.Borrowed permits; publish or discard each", ErrLimit, n)
	}
	buffer, err := p.ledger.Borrow(p.config.bufferSize(size, p.header.size))
	if err != nil {
		return nil, err
	}
	p.pool.borrowed = append(p.pool.borrowed, buffer.ID)
	return &Buffer{owner: p, buffer: buffer, view: buffer.Memory[:size:size]}, nil
}
