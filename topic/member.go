package topic

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/shm"
	"github.com/gobinder/gobinder/topic/internal/ledger"
)

// A member is a subscriber as its publisher sees it, and is guarded by that one's lock. It keeps its place
// and its claims until it closes its socket, which an honest one does when it holds no frame.
type member struct {
	*ledger.Member
	p      *publisher
	who    binder.Identity
	claims *shm.Mapping
	socket socket

	unsent  []notice // at most two for each buffer
	refusal error    // why they are unsent, unless the socket is full
	removed bool
}

func (p *publisher) serve(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	if code != codeSubscribe {
		return binder.ErrUnknownTransaction
	}
	var r request
	err := r.read(req)
	defer closePeers(r.claims)
	if err != nil {
		return err
	}
	who := binder.Caller(ctx)
	for {
		p.mu.Lock()
		rechecks := p.rechecks
		p.mu.Unlock()
		if err := p.allowed(ctx, who); err != nil {
			return err
		}
		p.mu.Lock()
		if p.rechecks == rechecks { // or the answer may be out of date, and Recheck has missed this one
			defer p.mu.Unlock()
			return p.admit(who, &r, reply)
		}
		p.mu.Unlock()
	}
}

// allowed returns an error that matches binder.ErrSecurity for a refusal, and another if it cannot tell.
func (p *publisher) allowed(ctx context.Context, who binder.Identity) error {
	if permission := p.config.Permission; permission != "" {
		held, err := p.proc.HasPermission(ctx, who, permission)
		if err != nil {
			return err
		}
		if !held {
			return fmt.Errorf("%w: user %d lacks the permission %q", binder.ErrSecurity, who.UID, permission)
		}
	}
	if p.config.Allow != nil && !p.config.Allow(who) {
		return fmt.Errorf("%w: the publisher does not allow process %d of user %d", binder.ErrSecurity, who.PID, who.UID)
	}
	return nil
}

func (p *publisher) admissible(who binder.Identity, r *request) error {
	// Processes that the broker cannot tell apart share a count, which errs towards refusing.
	own := 0
	for _, m := range p.members {
		if m.who == who {
			own++
		}
	}
	switch c := &p.config; {
	case p.closed:
		return ErrClosed
	case r.signature != p.header.signature:
		return fmt.Errorf("%w: the publisher's header is %s, the subscriber's %.1000q", ErrMismatch, p.header.signature, r.signature)
	case r.delivery.Lossless && !c.AllowBackPressure:
		return fmt.Errorf("%w: back-pressure needs Config.AllowBackPressure", ErrMismatch)
	case len(p.members) >= c.Subscribers:
		return fmt.Errorf("%w: there are %d, which is all that Config.Subscribers permits", ErrFull, len(p.members))
	case own >= c.PerProcess:
		return fmt.Errorf("%w: this process has %d, which is all that Config.PerProcess permits", ErrFull, own)
	}
	return within(ErrMismatch, "the queue's depth, which Config.Queue limits,", r.delivery.Depth, 1, p.config.Queue)
}

// admit needs no undoing if its reply is lost, since that closes the socket.
func (p *publisher) admit(who binder.Identity, r *request, reply *parcel.Parcel) (err error) {
	if err = p.admissible(who, r); errors.Is(err, ErrFull) {
		for _, m := range slices.Clone(p.members) {
			if m.socket.hungUp() { // its listen has yet to run
				p.remove(m)
			}
		}
		err = p.admissible(who, r)
	}
	if err != nil {
		return err
	}
	g, m := grant{held: p.config.Held}, &member{p: p, who: who}
	if g.board, err = p.board.file(); err != nil {
		return err
	}
	defer g.board.Close()
	if m.claims, err = mapPeerFile(r.claims, ledger.SharedSize); err != nil {
		return fmt.Errorf("%w: %s", binder.ErrIllegalArgument, err.Error())
	}
	if m.socket, g.socket, err = newSocketPair(); err != nil {
		return errors.Join(err, m.claims.Unmap())
	}
	defer g.socket.Close()
	m.Member = p.ledger.Join(ledger.ClaimsAt(m.claims.Bytes()), r.delivery)
	p.members = append(p.members, m)
	for id, memory := range p.pool.buffers {
		m.tell(notice{id, memory.region.FD()})
	}
	go m.listen()
	p.announce()
	g.start = m.Start
	g.write(reply)
	return nil
}

// listen alone reads and closes the socket, and under no lock: a descriptor that the subscriber has put
// into it can make either take long.
func (m *member) listen() {
	defer m.socket.file.Close()
	var packet [noticeSize]byte
	for p, rings, open := m.p, uint64(1), true; open; rings++ {
		_, err := m.socket.file.Read(packet[:])
		p.mu.Lock()
		if open = err == nil && !m.removed && rings <= p.ledger.Asks(); !open {
			p.remove(m)
		}
		p.announce()
		p.pool.trimLater()
		p.mu.Unlock()
	}
}

func (p *publisher) remove(m *member) {
	if m.removed {
		return
	}
	m.removed, m.unsent, p.exposed = true, nil, true
	p.members = slices.DeleteFunc(p.members, func(other *member) bool { return other == m })
	p.ledger.Leave(m.Member)
	_ = m.claims.Unmap()
	m.socket.shutdown(unix.SHUT_RDWR)
}

// tell sends a notice, now or when there is room. The descriptor of an unsent one stays open, because
// the notice that takes a buffer away cancels it.
func (m *member) tell(n notice) {
	if at := slices.IndexFunc(m.unsent, func(old notice) bool { return old.buffer == n.buffer }); at >= 0 {
		m.unsent = slices.Delete(m.unsent, at, at+1)
		return
	}
	m.unsent = append(m.unsent, n)
	if !m.Stalled && !m.flush() {
		m.Stalled = true
		go m.retry()
	}
}

// retry waits for room in the socket. Nothing announces the end of a refusal, so that takes a timer.
func (m *member) retry() {
	for pause, done := firstPause, false; ; pause = min(2*pause, longestPause) {
		if closed := m.socket.raw.Write(func(uintptr) bool {
			m.p.mu.Lock()
			defer m.p.mu.Unlock()
			if done = m.flush(); done {
				m.Stalled = false
				m.p.announce()
			}
			return done || m.refusal != nil
		}); done || closed != nil {
			return
		}
		select {
		case <-time.After(pause):
		case <-m.p.done:
		}
	}
}

// flush reports whether nothing is left to send. The kernel refuses a descriptor when it lacks memory, or
// when this user has more of them in sockets than this process may have open.
func (m *member) flush() bool {
	for m.refusal = nil; len(m.unsent) > 0; m.unsent = m.unsent[1:] {
		switch err := m.socket.send(m.unsent[0]); {
		case errors.Is(err, unix.EAGAIN):
			return false
		case err != nil && !errors.Is(err, unix.EPIPE) && !errors.Is(err, unix.ECONNRESET): // or it has stopped listening
			m.refusal = fmt.Errorf("the kernel refuses to pass a buffer: %w", err)
			return false
		}
	}
	return true
}

// Recheck revokes: it puts [Config.Permission] and [Config.Allow] to every subscriber again, and removes
// those that are refused. If any has gone since the last Recheck, it moves the topic to fresh memory, so
// that no process but the remaining subscribers can see a buffer that is borrowed afterwards. Call it
// whenever someone has lost the right to subscribe, even if that one has left.
//
// A subscriber that cannot be checked, as while the broker is away, stays, and Recheck returns the reason.
func (pub *Publisher[H]) Recheck(ctx context.Context) error {
	p := pub.p
	p.mu.Lock()
	p.rechecks++
	members := slices.Clone(p.members)
	p.mu.Unlock()

	var unchecked error
	refused := slices.DeleteFunc(members, func(m *member) bool {
		err := p.allowed(ctx, m.who)
		if err != nil && !errors.Is(err, binder.ErrSecurity) {
			unchecked, err = err, nil
		}
		return err == nil
	})

	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return p.failure("recheck", ErrClosed)
	}
	for _, m := range refused {
		p.remove(m)
	}
	if p.exposed {
		p.exposed = false
		p.ledger.Renew()
	}
	p.announce()
	return p.failure("recheck", unchecked)
}
