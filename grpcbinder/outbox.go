package grpcbinder

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// A burst is burstLength messages that each came within burstGap of the sending of the last.
const (
	burstGap    = 5 * time.Microsecond
	burstLength = 4
)

// safeFrame is a size that no process is expected to refuse.
const safeFrame = 4 << 10

var epoch = time.Now()

// errOver is an outbox's answer once its stream has ended. The stream knows why.
var errOver = errors.New("grpcbinder: the stream is over")

// An outbox sends one end's records. A message leaves at once, on its sender's goroutine, unless it is
// part of a burst. Then it joins a batch, which leaves when it is full or as soon as another goroutine
// can run. No timer is involved.
type outbox struct {
	to    *binder.Object
	id    uint64
	abort func(error) // is told of a failure that has no caller to return to
	// ctx ends with the stream. It has none of the call's values, which would travel with each frame.
	ctx    context.Context
	cancel context.CancelFunc

	credit    atomic.Int64
	granted   chan struct{}
	turnTaken atomic.Bool // this end has waited for a message, so the peer may be waiting for the next

	mu       sync.Mutex
	prelude  func(frame *parcel.Parcel) // writes what goes before the first record
	frames   uint64                     // numbered ones, so far
	batch    *parcel.Parcel
	flusher  bool // a goroutine is on its way to send the batch
	err      error
	lastSent time.Duration
	streak   int
}

func (o *outbox) init(to *binder.Object, id uint64, abort func(error)) {
	o.to, o.id, o.abort, o.granted = to, id, abort, make(chan struct{}, 1)
	o.ctx, o.cancel = context.WithCancel(context.Background())
	o.credit.Store(window)
}

// grant takes credit from the peer.
func (o *outbox) grant(bytes uint32) {
	o.credit.Add(int64(bytes))
	select {
	case o.granted <- struct{}{}:
	default:
	}
}

// giveCredit takes no lock, so that a reader never waits for the stream's writer.
func (o *outbox) giveCredit(bytes int) {
	frame := newFrame(o.to, o.id, 0)
	frame.WriteInt32(int32(creditRecord))
	frame.WriteUint32(uint32(bytes))
	o.report(o.post(o.ctx, frame))
}

// send waits for credit. It returns errOver or a status.
func (o *outbox) send(m *payload) error {
	for o.credit.Load() <= 0 {
		select {
		case <-o.granted:
		case <-o.ctx.Done():
			return errOver
		}
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if m.size >= maxBatch {
		_ = o.flush() // open returns the error
	}
	hold := o.batch != nil || o.inBurst()
	if err := o.open(); err != nil {
		return err
	}
	o.batch.WriteInt32(int32(messageRecord))
	if err := m.writeTo(o.batch); err != nil {
		o.batch.WriteInt32(int32(voidRecord))
		_ = o.flush() // for the messages before it
		return err
	}
	if left := o.credit.Add(-int64(m.size + messageOverhead)); !hold || left <= 0 || o.batch.Len() >= maxBatch {
		// The peer can read the message and end the stream before Send has returned, so that is no failure.
		if err := o.flush(); !errors.Is(err, errOver) {
			return err
		}
	} else if !o.flusher {
		o.flusher = true
		go o.flushSoon()
	}
	return nil
}

func (o *outbox) inBurst() bool {
	if o.turnTaken.Swap(false) || time.Since(epoch)-o.lastSent > burstGap {
		o.streak = 0
	}
	o.streak = min(o.streak+1, burstLength+1)
	return o.streak > burstLength
}

func (o *outbox) flushSoon() {
	o.mu.Lock()
	o.flusher = false
	err := o.flush()
	o.mu.Unlock()
	o.report(err)
}

// write sends the batch, with what records adds to it.
func (o *outbox) write(records func(frame *parcel.Parcel)) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if err := o.open(); err != nil {
		return err
	}
	records(o.batch)
	return o.flush()
}

// drain returns once all that send has accepted is on its way.
func (o *outbox) drain() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.flush()
}

func (o *outbox) open() error {
	if o.err == nil && o.ctx.Err() != nil {
		return errOver
	}
	if o.err == nil && o.batch == nil {
		if o.batch = o.nextFrame(); o.prelude != nil {
			o.prelude(o.batch)
			o.prelude = nil
		}
	}
	return o.err
}

func (o *outbox) flush() error {
	if o.batch != nil {
		o.err = o.postNumbered(o.ctx, o.batch)
		o.batch, o.lastSent = nil, time.Since(epoch)
	}
	return o.err
}

func (o *outbox) nextFrame() *parcel.Parcel {
	o.frames++
	return newFrame(o.to, o.id, o.frames)
}

// postNumbered follows a frame that the receiver may refuse with an empty one, which would show the gap.
func (o *outbox) postNumbered(ctx context.Context, frame *parcel.Parcel) error {
	size := frame.Len()
	if err := o.post(ctx, frame); err != nil || size <= safeFrame {
		return err
	}
	return o.post(ctx, o.nextFrame())
}

// post leaves a lost peer for the session to report, after the frames that the peer had sent.
func (o *outbox) post(ctx context.Context, frame *parcel.Parcel) error {
	switch err := o.to.Send(ctx, frameCode, frame); {
	case err == nil:
		return nil
	case ctx.Err() != nil || disconnected(err):
		return errOver
	default:
		return fromBinder(err)
	}
}

func (o *outbox) report(err error) {
	if err != nil && !errors.Is(err, errOver) {
		o.abort(err)
	}
}

// shut returns once nothing more can be sent. It reports whether the prelude was left unsent.
func (o *outbox) shut() (preludeUnsent bool) {
	o.cancel() // frees a sender that has the lock
	o.mu.Lock()
	defer o.mu.Unlock()
	o.batch.Release()
	o.batch = nil
	return o.prelude != nil
}
