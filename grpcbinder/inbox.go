package grpcbinder

import (
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/parcel"
)

const (
	// window is a stream's credit, each way, at its start. A message may be sent while any credit is left,
	// so a receiver holds at most this and one message.
	window = 512 << 10
	// messageOverhead is charged for each message, so that empty ones are bounded too.
	messageOverhead = 8
	// maxBatch is the size at which a frame is sent. A message of that size has a frame to itself.
	maxBatch = 32 << 10
)

// A backlog is messages, each after its length. Streams share the memory, so an idle one holds none.
type backlog struct{ bytes []byte }

var backlogs = sync.Pool{New: func() any { return new(backlog) }}

const lengthSize = 4

// An inbox holds the messages that have arrived on a stream. The session fills it and one goroutine
// reads it. The reader takes all that is there at once, so the two seldom meet at the lock.
type inbox struct {
	limit  int           // on one message
	frames atomic.Uint64 // numbered ones, so far

	mu      sync.Mutex
	changed sync.Cond
	queued  *backlog
	owed    int   // the cost of what has arrived, less the credit given back
	err     error // what follows the last message

	// The reader's own.
	taken  *backlog
	unread []byte
	spent  int
}

func (in *inbox) init(limit int) { in.limit, in.changed.L = limit, &in.mu }

// fill reads a run of message records, of which the first's kind has been read, and returns the kind of
// the next record.
func (in *inbox) fill(frame *parcel.Parcel) record {
	in.mu.Lock()
	defer in.changed.Signal()
	defer in.mu.Unlock()
	for {
		if kind := in.add(frame); kind != messageRecord {
			return kind
		}
	}
}

func (in *inbox) add(frame *parcel.Parcel) (next record) {
	if in.err != nil {
		return skipMessage(frame)
	}
	if in.owed >= window {
		frame.Malformed("a stream's sender has gone on with %d bytes unread, and the window is %d", in.owed, window)
		return noRecord
	}
	if in.queued == nil {
		in.queued = backlogs.Get().(*backlog)
	}
	b, start := in.queued.bytes, len(in.queued.bytes)
	size := 0
	if frame.Remaining() < maxBatch { // so it is cheap to copy before its size is known
		b = frame.AppendBytes(append(b, 0, 0, 0, 0))
		size = len(b) - start - lengthSize
	} else if message := frame.ViewBytes(); len(message) <= in.limit {
		b, size = append(append(b, 0, 0, 0, 0), message...), len(message)
	} else {
		size = len(message)
	}
	switch next = nextRecord(frame); {
	case next == voidRecord:
		return nextRecord(frame)
	case frame.Err() != nil:
	case size > in.limit:
		in.err = tooLarge(size, in.limit)
	default:
		binary.LittleEndian.PutUint32(b[start:], uint32(size))
		in.queued.bytes = b
		in.owed += size + messageOverhead
	}
	return next
}

func skipMessage(frame *parcel.Parcel) (next record) {
	frame.ViewBytes()
	if next = nextRecord(frame); next == voidRecord {
		return nextRecord(frame)
	}
	return next
}

// close makes err follow the messages that have arrived, unless another error does.
func (in *inbox) close(err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.err == nil {
		in.err = err
	}
	in.changed.Signal()
}

// discard drops what the reader has not taken, and makes err follow.
func (in *inbox) discard(err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.queued, in.err = nil, err
	in.changed.Signal()
}

// next returns a message, which is valid until the next call. It gives credit back through out.
func (in *inbox) next(out *outbox) ([]byte, error) {
	for len(in.unread) == 0 {
		if err := in.take(out); err != nil {
			return nil, err
		}
	}
	end := lengthSize + int(binary.LittleEndian.Uint32(in.unread))
	message := in.unread[lengthSize:end]
	in.unread = in.unread[end:]
	if in.spent += len(message) + messageOverhead; in.spent >= window/4 {
		in.mu.Lock()
		in.owed -= in.spent
		more := in.err == nil
		in.mu.Unlock()
		if more {
			out.giveCredit(in.spent)
		}
		in.spent = 0
	}
	return message, nil
}

func (in *inbox) take(out *outbox) error {
	if in.taken != nil {
		in.taken.bytes = in.taken.bytes[:0]
		backlogs.Put(in.taken)
		in.taken, in.unread = nil, nil
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	for in.queued == nil {
		if in.err != nil {
			return in.err
		}
		out.turnTaken.Store(true)
		in.changed.Wait()
	}
	in.taken, in.unread, in.queued = in.queued, in.queued.bytes, nil
	return nil
}
