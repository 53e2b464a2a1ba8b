package topic

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/shm"
	"github.com/gobinder/gobinder/topic/internal/ledger"
)

// A link is a subscription to one life of a publisher. Once it is down, what is queued can still be
// taken. It lasts until it is closed and its last frame is released.
type link struct {
	topic   *binder.Object // held, so that the publisher counts a client
	header  *headerType
	maxHeld int
	socket  socket
	wake    chan<- struct{} // told of each notice, and of going down
	down    chan struct{}
	final   error // set before down is closed, if no other link is to follow

	receiving sync.Mutex // keeps notices in order; taken before mu

	mu      sync.Mutex
	ledger  *ledger.Reader
	claims  *shm.Mapping
	board   *shm.Mapping
	buffers map[uint64]*mapped
	skipped uint64 // frames that were dropped and not yet reported
	isDown  bool
	err     error // why it is down, unless the publisher has just gone
	closed  bool
}

// dial subscribes to a publisher's object.
func dial(ctx context.Context, topic *binder.Object, header *headerType, d ledger.Delivery, wake chan<- struct{}) (_ *link, err error) {
	claims, err := newMemory("gobinder-topic-claims", ledger.SharedSize)
	if err != nil {
		return nil, err
	}
	defer claims.region.Close()
	var g grant
	defer func() {
		if closePeers(g.board); err != nil {
			closePeers(g.socket)
			claims.free()
		}
	}()
	r := request{signature: header.signature, delivery: d}
	if r.claims, err = claims.file(); err != nil {
		return nil, err
	}
	defer r.claims.Close()
	req := topic.NewRequest()
	r.write(req)
	reply, err := topic.Transact(binder.WithoutCaller(ctx), codeSubscribe, req)
	if errors.Is(err, binder.ErrUnknownTransaction) || errors.Is(err, binder.ErrWrongInterface) {
		other, _ := topic.Descriptor(ctx)
		err = fmt.Errorf("%w: the name is not a topic's, but has the interface %.200q", ErrMismatch, other)
	}
	if err != nil {
		return nil, err
	}
	defer reply.Release()
	if err := g.read(reply); err != nil {
		return nil, err
	}
	if err := within(binder.ErrProtocol, "the limit on held frames", g.held, 1, ledger.MaxHeld); err != nil {
		return nil, err
	}
	l := &link{
		topic: topic, header: header, maxHeld: g.held, wake: wake, down: make(chan struct{}),
		claims: claims.mapping, buffers: map[uint64]*mapped{},
	}
	if l.socket, err = peerSocket(g.socket); err != nil {
		return nil, err
	}
	if l.board, err = mapPeerFile(g.board, ledger.SharedSize); err != nil {
		return nil, err
	}
	l.ledger = ledger.NewReader(ledger.BoardAt(l.board.Bytes()), ledger.ClaimsAt(l.claims.Bytes()), d, g.start)
	go l.listen()
	return l, nil
}

func (l *link) answer() {
	if l.ledger.Awaited() {
		_ = l.socket.send(ring)
	}
}

// A holding is a frame apart from its header.
type holding struct {
	link   *link
	claim  ledger.Claim
	buffer *mapped // nil once released
	view   []byte
}

// Why take has no frame. They are never wrapped.
var (
	errEmpty   = errors.New("the queue is empty")
	errAgain   = errors.New("the queue has moved on")
	errNotice  = errors.New("the frame's buffer is on its way")
	errDrained = errors.New("the link is down and its queue is empty")
)

// take fills in the next frame, and returns how many were dropped before it.
func (l *link) take(h *holding, header []byte) (dropped uint64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return 0, ErrClosed
	}
	if l.err != nil {
		return 0, l.err
	}
	seq := l.ledger.Front()
	switch {
	case seq == 0 && l.isDown:
		return 0, errDrained
	case l.ledger.Held() == l.maxHeld:
		return 0, fmt.Errorf("%w: %d frames are unreleased, which is all that the publisher's Config.Held permits", ErrLimit, l.maxHeld)
	case seq == 0:
		return 0, errEmpty
	}
	defer l.answer()
	claim, ok := l.ledger.Claim(seq)
	buffer := l.buffers[claim.Buffer]
	if ok && buffer == nil {
		if l.ledger.Release(claim); !l.isDown {
			return 0, errNotice
		}
	}
	if l.skipped += l.ledger.Take(seq); !ok || buffer == nil {
		l.skipped++
		return 0, errAgain
	}
	data, length, from := split(buffer.mapping.Bytes(), len(header))
	n := length.Load()
	if n > uint64(len(data)) {
		l.ledger.Release(claim)
		l.ledger.Leave()
		l.err = faulty("a frame has %d bytes, in a buffer for %d", n, len(data))
		return 0, l.err
	}
	copy(header, from)
	l.header.clean(header)
	buffer.uses++
	*h = holding{l, claim, buffer, data[:n:n]}
	dropped, l.skipped = l.skipped, 0
	return dropped, nil
}

func (h *holding) release() {
	l := h.link
	l.mu.Lock()
	if h.buffer == nil {
		l.mu.Unlock()
		return
	}
	h.buffer.release()
	h.buffer, h.view = nil, nil
	l.ledger.Release(h.claim)
	l.answer()
	l.unlockAndFinish()
}

// resume goes on from an earlier link to the same publisher, which has cut that off. It passes over the
// frames that were taken there, and returns how many came between the two.
func (l *link) resume(taken uint64) (missed uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if start := l.ledger.Taken(); start >= taken {
		return start - taken
	}
	if !l.closed {
		l.ledger.Take(taken)
		l.answer()
	}
	return 0
}

func (l *link) askForFrame() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		l.ledger.AskForFrame()
	}
}

func (l *link) close() {
	l.mu.Lock()
	if l.closed {
		l.mu.Unlock()
		return
	}
	l.closed = true
	l.ledger.Leave()
	l.answer()
	l.socket.shutdown(unix.SHUT_RD)
	for _, buffer := range l.buffers {
		buffer.release()
	}
	l.buffers = nil
	l.unlockAndFinish()
}

// unlockAndFinish gives up the place at the publisher, if the link is closed and holds no frame.
func (l *link) unlockAndFinish() {
	finished := l.closed && l.ledger.Held() == 0
	l.mu.Unlock()
	if finished {
		l.socket.shutdown(unix.SHUT_RDWR) // a child that is being started may have the descriptor too
		<-l.down                          // listen takes the lock
		closePeers(l.socket.file)
		_ = l.claims.Retire()
		_ = l.board.Retire() // a wait may still be polling it
	}
}
