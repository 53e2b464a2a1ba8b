package rpcbinder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// The codes of a desk, the service of most tests. It behaves as the recordings' objects are said to.
const (
	codeEcho = 1 + iota
	codeGreet
	codeFail
	codeNest
	codeNote
	codeNotes
	codeRepeat
	codeCreate
	codeLive
	codeSubscribe
	codeShout
	codeQuit
	codeMix
)

const deskToken = "test.IPeer"

type desk struct {
	self  *binder.Object
	live  atomic.Int32
	quit  func()
	keeps bool // its subscriber
	kept  atomic.Pointer[binder.Object]

	mu    sync.Mutex
	notes []int32
	noted chan struct{} // closed and replaced at each note
}

func newDesk(opts ...binder.ObjectOption) *desk {
	d := &desk{noted: make(chan struct{})}
	d.self = binder.NewObject(deskToken, d, append(opts, binder.WithDump(func(_ context.Context, w io.Writer, args []string) error {
		_, err := fmt.Fprintf(w, "%d arguments", len(args))
		return err
	}))...)
	return d
}

func (d *desk) ServeBinder(ctx context.Context, code uint32, req, reply *parcel.Parcel) (err error) {
	if code > codeMix {
		return binder.ErrUnknownTransaction
	}
	if err := req.EnforceInterface(deskToken); err != nil {
		return err
	}
	binder.WriteStatus(reply, nil)
	switch code {
	case codeEcho:
		reply.WriteBytes(parcel.RequireSlice(req, req.ViewBytes()))
	case codeGreet:
		reply.WriteString("Hello, " + req.ReadString())
	case codeFail:
		if n := req.ReadInt32(); n >= 0 {
			err = binder.ServiceError(n, "no")
		} else {
			err = &binder.Exception{Code: binder.ExceptionCode(n), Message: "no"}
		}
	case codeNest:
		other, depth := binder.ReadObject(req), req.ReadInt32()
		if depth > 0 {
			depth, err = nest(ctx, other, d.self, depth-1)
			depth++
		}
		reply.WriteInt32(depth)
	case codeNote:
		d.mu.Lock()
		defer d.mu.Unlock()
		close(d.noted)
		d.notes, d.noted = append(d.notes, req.ReadInt32()), make(chan struct{})
	case codeNotes:
		parcel.WriteNumbers(reply, d.await(ctx, int(req.ReadInt32())))
	case codeRepeat:
		binder.WriteObject(reply, binder.ReadObject(req))
	case codeCreate:
		opts := []binder.ObjectOption{binder.OnUnreferenced(func() { d.live.Add(-1) })}
		if d.live.Add(1); req.ReadBool() {
			opts = append(opts, binder.VINTFStability())
		}
		binder.WriteObject(reply, newDesk(opts...).self)
	case codeLive:
		reply.WriteInt32(d.live.Load())
	case codeSubscribe:
		subscriber := binder.ReadObject(req)
		status := callBack(subscriber)
		if reply.WriteInt32(int32(status)); d.keeps && status == 0 {
			d.kept.Store(subscriber)
		}
	case codeShout:
		text := pipeOf(strings.ToUpper(textOf(req.ReadParcelFile())))
		defer text.Close()
		reply.WriteParcelFile(text)
	case codeQuit:
		d.quit()
	case codeMix:
		reply.WriteString(fmt.Sprintf("%d %s %s %s %s %s", req.ReadInt32(), whose(req), textOf(req.ReadParcelFile()),
			whose(req), textOf(req.ReadFile()), whose(req)))
	}
	return err
}

func (d *desk) await(ctx context.Context, count int) []int32 {
	for {
		d.mu.Lock()
		notes, noted := d.notes, d.noted
		d.mu.Unlock()
		if len(notes) >= count || ctx.Err() != nil {
			return notes
		}
		select {
		case <-noted:
		case <-ctx.Done():
		}
	}
}

// callBack calls o from outside any call of its owner's.
func callBack(o *binder.Object) Status {
	ctx := context.Background()
	_, _ = greet(ctx, o, "later")
	err := note(ctx, o, 1)
	if err == nil {
		err = note(ctx, o, 2)
	}
	status, _ := errors.AsType[Status](err)
	return status
}

func whose(p *parcel.Parcel) string {
	switch o := binder.ReadObject(p); {
	case o == nil:
		return "null"
	case o.Handler() != nil:
		return "mine"
	}
	return "yours"
}

func pipeOf(text string) *os.File {
	r, w, err := os.Pipe()
	if err != nil {
		panic(err)
	}
	defer w.Close()
	_, _ = w.WriteString(text)
	return r
}

func textOf(f *os.File) string {
	defer f.Close()
	text, _ := io.ReadAll(f)
	return string(text)
}

// ask calls a desk as a generated proxy would.
func ask[T any](ctx context.Context, o *binder.Object, code uint32, write func(*parcel.Parcel), read func(*parcel.Parcel) T) (v T, err error) {
	reply, err := transact(ctx, o, code, func(p *parcel.Parcel) {
		if p.WriteInterfaceToken(deskToken); write != nil {
			write(p)
		}
	})
	if err != nil {
		return v, err
	}
	defer reply.Release()
	if err := binder.ReadStatus(reply); err != nil {
		return v, err
	}
	v = read(reply)
	return v, reply.EnforceConsumed()
}

func ints(n int32) func(*parcel.Parcel) { return func(p *parcel.Parcel) { p.WriteInt32(n) } }

func objects(o *binder.Object) func(*parcel.Parcel) {
	return func(p *parcel.Parcel) { binder.WriteObject(p, o) }
}

func echo(ctx context.Context, o *binder.Object, data []byte) ([]byte, error) {
	return ask(ctx, o, codeEcho, func(p *parcel.Parcel) { p.WriteBytes(data) }, (*parcel.Parcel).ReadBytes)
}

func greet(ctx context.Context, o *binder.Object, name string) (string, error) {
	return ask(ctx, o, codeGreet, func(p *parcel.Parcel) { p.WriteString(name) }, (*parcel.Parcel).ReadString)
}

func nest(ctx context.Context, o, other *binder.Object, depth int32) (int32, error) {
	return ask(ctx, o, codeNest, func(p *parcel.Parcel) {
		binder.WriteObject(p, other)
		p.WriteInt32(depth)
	}, (*parcel.Parcel).ReadInt32)
}

func note(ctx context.Context, o *binder.Object, n int32) error {
	req := o.NewRequest()
	req.WriteInterfaceToken(deskToken)
	req.WriteInt32(n)
	return o.Send(ctx, codeNote, req)
}
