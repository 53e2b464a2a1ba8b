//go:build linux

package soak

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

const (
	birthCode = binder.FirstCall + iota
	echoCode
	numberedCode
	onewayCode
	countCode
	relayCode
	returnCode
	dropCode
	repeatCode
)

// What a numbered message carries besides its bytes.
const (
	withFile = iota
	withBlob
	withPooledBlob
	withNewBlob
	withNothing
)

// A receiver is a worker's service. It checks all that arrives.
type receiver struct {
	birth uint64

	mu      sync.Mutex
	streams map[uint64]*progress
}

type progress struct {
	pid            int
	calls, oneways uint64
	borrowed, kept *binder.Object
}

// echo checks a message and begins its reply.
func echo(req, reply *parcel.Parcel) label {
	l, data := readLabel(req), req.ViewBytes()
	l.check("the request", data)
	l.write(reply)
	reply.WriteBytes(data)
	return l
}

func (r *receiver) ServeBinder(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	switch code {
	case birthCode:
		reply.WriteUint64(r.birth)
		return nil
	case relayCode:
		return relay(ctx, req, reply)
	}
	l := echo(req, reply)
	if l.checkMetadata(ctx); l.birth != r.birth {
		fault("message %+v was delivered to life %d", l, r.birth)
	}
	r.advance(code, l, binder.Caller(ctx).PID, req, reply)
	switch code {
	case numberedCode, onewayCode:
		return answerAttachment(l, l.checkAttachment(req), reply)
	case countCode:
		arrived := binder.ReadObject(req)
		defer arrived.Release()
		if err := arrived.Send(ctx, binder.FirstCall, nil); err != nil && arrived.IsAlive() && ctx.Err() == nil {
			fault("confirming message %+v: %v", l, err)
		}
	}
	return nil
}

// advance checks that a message is the next of its stream.
func (r *receiver) advance(code uint32, l label, pid int, req, reply *parcel.Parcel) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.streams[l.stream]
	if p == nil {
		p = &progress{pid: pid}
		r.streams[l.stream] = p
	}
	expect := func(number uint64) {
		if l.number != number {
			fault("message %+v (code %d) came where number %d was due", l, code, number)
		}
	}
	if pid != p.pid {
		fault("message %+v is from pid %d, and its stream from %d", l, pid, p.pid)
	}
	switch code {
	case numberedCode:
		expect(p.calls)
		p.calls++
	case onewayCode:
		expect(p.oneways)
		p.oneways++
	case countCode:
		expect(p.oneways)
	case returnCode:
		p.borrowed = binder.ReadObject(req)
		binder.WriteObject(reply, p.borrowed)
	case dropCode:
		if binder.ReadObject(req) != p.borrowed {
			fault("the object of message %+v has two proxies", l)
		}
		p.borrowed.Release()
	case repeatCode:
		keep, o := req.ReadBool(), binder.ReadObject(req)
		if o == nil || p.kept != nil && o != p.kept {
			fault("the object of message %+v is not the one before (%v)", l, req.Err())
		}
		if p.kept = nil; keep {
			p.kept = o
			binder.WriteObject(reply, o)
		} else {
			o.Release()
		}
	}
}

// checkAttachment returns the kind of what p carries.
func (l label) checkAttachment(p *parcel.Parcel) int32 {
	kind := p.ReadInt32()
	switch kind {
	case withFile:
		l.checkFile(p.ReadFile())
	case withBlob, withPooledBlob, withNewBlob:
		b := p.ReadBlob()
		if p.Err() != nil {
			fault("the blob of message %+v: %v", l, p.Err())
		}
		defer b.Release()
		l.check("the blob", b.View())
	}
	return kind
}

// answerAttachment answers in kind, so that descriptors and loans travel in replies too.
func answerAttachment(l label, kind int32, reply *parcel.Parcel) error {
	random := rand.New(rand.NewPCG(l.stream, l.number))
	switch kind {
	case withFile:
		file, err := fileWith(l.fill(random, make([]byte, fileSize)))
		if err != nil {
			return err
		}
		defer file.Close()
		reply.WriteInt32(kind)
		reply.WriteFile(file)
	case withNewBlob:
		b := reply.NewBlob(blob.InlineLimit + 1 + random.IntN(100<<10))
		if b == nil {
			return reply.Err()
		}
		defer b.Release()
		l.fill(random, b.View())
		reply.WriteInt32(kind)
		reply.WriteBlob(b)
	default:
		reply.WriteInt32(withNothing)
	}
	return nil
}

// relay passes a message to the first object of its route, and says whether it got to the end.
func relay(ctx context.Context, req, reply *parcel.Parcel) error {
	l := echo(req, reply)
	l.checkMetadata(ctx)
	route := parcel.ReadSlice(req, binder.ReadObject)
	req.Rewind()
	next := route[0].NewRequest()
	echo(req, next)
	parcel.WriteSlice(next, route[1:], binder.WriteObject)
	answer, err := call(ctx, route[0], relayCode, next, l)
	if errors.Is(err, binder.ErrDeadObject) {
		reply.WriteBool(false)
		return nil
	} else if err != nil {
		return err
	}
	defer answer.Release()
	reply.WriteBool(answer.ReadBool())
	return answer.Err()
}
