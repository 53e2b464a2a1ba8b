package wire

import (
	"errors"
	"slices"

	"github.com/gobinder/gobinder/ringbuf"
)

// Put writes one message to a ring and commits it.
func Put(ring *ringbuf.Producer, m *Message, tail []byte) error {
	record, err := ring.TryReserve(MessageSize + len(tail))
	if err != nil {
		return err
	}
	copy(record[copy(record, Bytes(m)):], tail)
	ring.Commit()
	return nil
}

// Outbox keeps messages in order when their ring is full, so that posting never waits. It is not
// safe for concurrent use.
type Outbox struct {
	Ring *ringbuf.Producer
	// Posted counts the messages accepted, whether or not they have reached the ring.
	Posted uint64

	backlog []queued
}

type queued struct {
	message Message
	tail    []byte
}

// Backlog returns how many messages wait for room.
func (o *Outbox) Backlog() int { return len(o.backlog) }

// Post sends m, or keeps it for Flush. It fails only if the ring is corrupt.
func (o *Outbox) Post(m *Message, tail []byte) error {
	if len(o.backlog) == 0 {
		if err := Put(o.Ring, m, tail); !errors.Is(err, ringbuf.ErrFull) {
			o.Posted++
			return err
		}
	}
	o.Hold(m, tail)
	return nil
}

// Hold keeps m for Flush without trying the ring.
func (o *Outbox) Hold(m *Message, tail []byte) {
	o.Posted++
	o.backlog = append(o.backlog, queued{*m, slices.Clone(tail)})
}

// Flush moves the backlog to the ring. It stops at the first message that ready refuses, or with the
// ring armed when that is full.
func (o *Outbox) Flush(ready func(*Message) bool) error {
	for len(o.backlog) > 0 {
		next := &o.backlog[0]
		if ready != nil && !ready(&next.message) {
			return nil
		}
		switch err := Put(o.Ring, &next.message, next.tail); {
		case err == nil:
			o.backlog = o.backlog[1:]
		case !errors.Is(err, ringbuf.ErrFull):
			return err
		case o.Ring.Arm():
			return nil
		}
	}
	o.backlog = nil
	return nil
}

// ObjectTails yields the tail of each OpObjects message that a table needs.
func ObjectTails(objects []Object) func(yield func([]byte) bool) {
	return func(yield func([]byte) bool) {
		for chunk := range slices.Chunk(objects, ObjectsPerMessage) {
			if !yield(SliceBytes(chunk)) {
				return
			}
		}
	}
}
