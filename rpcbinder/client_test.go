package rpcbinder

import (
	"context"
	"io"
	"slices"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// rawServer returns a puppet that has given its root to a client with one connection.
func rawServer(t *testing.T, version uint32) (*puppet, *Session) {
	l, p, ready := listen(t, "unix"), newPuppet(t), make(chan struct{})
	go func() {
		defer close(ready)
		conn, err := l.Accept()
		if err != nil {
			return
		}
		p.add(conn)
		_, _ = io.ReadFull(conn, make([]byte, 24))
		_ = p.send(0, words(version, 0))
		p.listen(0)
		for _, reply := range [][]byte{rawReply(0, words(1)), rawReply(0, words(32, 1, 2, 3, 4, 5, 6, 7, 8)), rawReply(0, words(1, 3, 0, 12), make([]uint32, version-1)...)} {
			_, _ = p.next()
			_ = p.send(0, reply)
		}
	}()
	session := overUnix.dial(t, l.Addr().String(), WithIncoming(0))
	<-ready
	t.Cleanup(p.exit)
	return p, session
}

// answered makes a call, to which p sends the given bytes.
func (p *puppet) answered(t *testing.T, o *binder.Object, answer ...[]byte) (*parcel.Parcel, error) {
	go func() {
		_, _ = p.next()
		_ = p.send(0, slices.Concat(answer...))
	}()
	return o.Transact(t.Context(), 1, nil)
}

func TestClientFacesBadReplies(t *testing.T) {
	p, session := rawServer(t, 2)
	root := session.Root()
	for status, want := range map[Status]error{
		-1: binder.ErrSecurity, -12: binder.ErrNoResources, -61: binder.ErrBadParcelable, -74: binder.ErrUnknownTransaction,
		-110: context.DeadlineExceeded, -2147483647: binder.ErrWrongInterface, -2147483646: binder.ErrTooLarge, 77: Status(77),
	} {
		_, err := p.answered(t, root, rawReply(status, words(1, 3, 1, 12), 0))
		wantError(t, err, want)
	}
	collectUntil(t, func() bool { return p.totals()[1<<32|3] == 8 }) // the object in those replies
	_, err := p.answered(t, root, rawReply(0, words(1, 1, 0, 12), 0))
	wantError(t, err, binder.ErrBadParcelable)
	reply, err := p.answered(t, root, patched(rawReply(0, words(5)), 24, 1)) // our mark of failure, which this peer cannot mean
	is[int32](t, 5)(reply.ReadInt32(), err)

	check(t, p.send(0, rawReply(0, nil)))
	receive(t, session.Done())
	wantError(t, session.Err(), binder.ErrProtocol)
	wantError(t, root.Ping(t.Context()), binder.ErrDeadObject)
}

func TestDeadObjectStatusKillsOnlyItsProxy(t *testing.T) {
	p, session := rawServer(t, 2)
	reply, err := p.answered(t, session.Root(), rawReply(0, words(1, 3, 1, 12), 0))
	check(t, err)
	other := binder.ReadObject(reply)
	_, err = p.answered(t, other, rawReply(-32, nil))
	wantError(t, err, binder.ErrDeadObject)
	equal(t, other.IsAlive(), false)
	equal(t, session.Root().IsAlive(), true)
}

func TestClientAsksAndroid15ForAKeptCount(t *testing.T) {
	p, session := rawServer(t, 1)
	_, err := p.answered(t, session.Root(), rawReply(-74, nil))
	wantError(t, err, binder.ErrUnknownTransaction)
	session.Root().Release()
	m, err := p.next()
	is(t, string(rawCall(3, rawPing, nil)))(string(m.bytes), err)
	check(t, p.send(0, slices.Concat(rawRelease(3, 2), rawReply(0, nil))))
	check(t, p.awaitClose(0))
}
