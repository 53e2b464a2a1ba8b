package wire

import (
	"encoding/binary"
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

	// The backlog is one run of bytes, so that it costs no allocation and no scanning for each message.
	backlog []byte // from head on: each message's length, and the message
	head    int
	waiting int
	next    Message // for Flush to show
}

// Backlog returns how many messages wait for room.
func (o *Outbox) Backlog() int { return o.waiting }

// Post sends m, or keeps it for Flush. It fails only if the ring is corrupt.
func (o *Outbox) Post(m *Message, tail []byte) error {
	if o.waiting == 0 {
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
	o.waiting++
	if o.head > len(o.backlog)/2 {
		o.backlog, o.head = append(o.backlog[:0], o.backlog[o.head:]...), 0
	}
	o.backlog = binary.NativeEndian.AppendUint64(o.backlog, uint64(MessageSize+len(tail)))
	o.backlog = append(append(o.backlog, Bytes(m)...), tail...)
}

// Flush moves the backlog to the ring. It stops at the first message that ready refuses, or with the
// ring armed when that is full.
func (o *Outbox) Flush(ready func(*Message) bool) error {
	defer o.Ring.Commit()
	for o.waiting > 0 {
		next := o.backlog[o.head+8:][:binary.NativeEndian.Uint64(o.backlog[o.head:])]
		if Decode(&o.next, next); ready != nil && !ready(&o.next) {
			return nil
		}
		record, err := o.Ring.TryReserve(len(next))
		if err == nil {
			o.head, o.waiting = o.head+8+copy(record, next), o.waiting-1
			continue
		}
		if !errors.Is(err, ringbuf.ErrFull) {
			return err
		}
		if o.Ring.Commit(); o.Ring.Arm() {
			return nil
		}
	}
	o.backlog, o.head = nil, 0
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
