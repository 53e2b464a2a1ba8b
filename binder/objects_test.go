package binder_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

var (
	// opReturn(objects...) returns them.
	opReturn = define(func(_ context.Context, c call) error {
		for c.req.Remaining() > 0 && c.req.Err() == nil {
			write(c.reply, read[*binder.Object](c.req))
		}
		return nil
	})

	// opIsOwn(object) returns whether it arrived as one of the probe's local objects.
	opIsOwn = define(func(_ context.Context, c call) error {
		write(c.reply, read[*binder.Object](c.req).Handler() == binder.Handler(c.probe))
		return nil
	})

	// opPass(object, code, argument) calls the object with another, and returns the object it gets.
	opPass = define(func(ctx context.Context, c call) error {
		result, err := ask[*binder.Object](ctx, read[*binder.Object](c.req), c.req.ReadUint32(), read[*binder.Object](c.req))
		write(c.reply, result)
		return err
	})

	opEnforceInterface = define(func(_ context.Context, c call) error { return c.req.EnforceInterface(probeInterface) })
)

func TestOneObjectIsOneProxy(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		owner, other := r.start(), r.start()
		o := fetch[*binder.Object](r, owner.obj, opNew, plain)
		wantEqual(t, "a proxy's handler", o.Handler(), nil)
		wantEqual(t, "from its owner again", fetch[*binder.Object](r, owner.obj, opReturn, o), o)
		wantEqual(t, "from a third process", fetch[*binder.Object](r, other.obj, opReturn, o), o)
		wantEqual(t, "by name again", r.Service(owner.name), owner.obj)
		wantEqual(t, "another object is equal", r.newObject(owner, plain) == o, false)
		wantEqual(t, "null", fetch[*binder.Object](r, owner.obj, opReturn, (*binder.Object)(nil)), nil)
		manager := r.Process().ContextManager()
		wantEqual(t, "the context manager", fetch[*binder.Object](r, owner.obj, opReturn, manager), manager)
	})
}

func TestObjectComesHomeAsItself(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		a, b, mine := r.start(), r.start(), token()
		wantEqual(t, "by way of two processes", fetch[*binder.Object](r, a.obj, opPass, b.obj, opReturn, mine), mine)
		theirs := fetch[*binder.Object](r, a.obj, opNew, plain)
		wantEqual(t, "local in its owner", fetch[bool](r, a.obj, opIsOwn, theirs), true)
		wantEqual(t, "local in another", fetch[bool](r, b.obj, opIsOwn, theirs), false)
	})
}

func TestObjectHandedOnCanBeCalled(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		owner, third := r.start(), r.start()
		for _, o := range []*binder.Object{r.newObject(owner, plain), localProbe()} {
			r.underTraffic(func() {
				for i := range 50 {
					data := pattern(100, i)
					wantEqual(t, "echo", string(fetch[[]byte](r, third.obj, opRelay, o, opEcho, data)), string(data))
				}
			})
		}
		r.do(third.obj, opNothing)
	})
}

func TestObjectIsAnUnforgeableToken(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p, listener := r.start(), token()
		wantEqual(t, "registered", fetch[int](r, p.obj, opKeep, listener), 1)
		wantEqual(t, "registered twice", fetch[int](r, p.obj, opKeep, listener), 1)
		wantEqual(t, "a look-alike unregisters", fetch[bool](r, p.obj, opForget, token()), false)

		// The bytes that stood for the object are worth nothing without the broker's table.
		genuine := request(p.obj, listener)
		defer genuine.Release()
		_, err := p.obj.Transact(r.ctx, opForget, raw(genuine.Bytes()))
		wantErr(t, err, binder.ErrBadParcelable)

		wantEqual(t, "the listener unregisters", fetch[bool](r, p.obj, opForget, listener), true)
		wantEqual(t, "it unregisters twice", fetch[bool](r, p.obj, opForget, listener), false)
	})
}

func TestHandleIsGoodForOneConnection(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		private, stranger := r.newObject(p, plain), r.warm(r.find(r.Connect(), p))
		wantErr(t, invoke(r.ctx, stranger, opKeep, private), binder.ErrBadHandle)
		_, err := stranger.Transact(r.ctx, opNothing, private.NewRequest())
		wantErr(t, err, binder.ErrIllegalArgument, "another object")
		r.do(stranger, opNothing)
	})
}

func TestManyObjectsInOneParcel(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		objects := []any{p.obj, (*binder.Object)(nil), p.obj}
		for range 5000 { // several rings full
			objects = append(objects, token())
		}
		reply, err := p.obj.Transact(r.ctx, opReturn, request(p.obj, objects...))
		must(t, err)
		defer reply.Release()
		for i, want := range objects {
			wantEqual(t, fmt.Sprint("object ", i), any(binder.ReadObject(reply)), want)
		}
		must(t, reply.EnforceConsumed())
		r.do(p.obj, opNothing)
	})
}

func TestLocalCallIsAFunctionCall(t *testing.T) {
	type key struct{}
	ctx, cause, calls := context.WithValue(t.Context(), key{}, "kept"), errors.New("cause"), 0
	o := callback(func(got context.Context, req, reply *parcel.Parcel) error {
		calls++ // the race detector would see another goroutine
		wantEqual(t, "the context", got, ctx)
		if read[bool](req) {
			return cause
		}
		write(reply, "result")
		return nil
	})
	result, err := ask[string](ctx, o, binder.FirstCall, false)
	must(t, err)
	wantEqual(t, "result", result, "result")
	must(t, o.Send(ctx, binder.FirstCall, request(o, false)))
	wantEqual(t, "calls when Send returns", calls, 2)

	err = invoke(ctx, o, binder.FirstCall, true)
	wantErr(t, err, cause)
	wantErr(t, err, binder.ErrIllegalState)
}

func TestNullObject(t *testing.T) {
	var null *binder.Object
	wantErr(t, invoke(t.Context(), null, binder.FirstCall, 1), binder.ErrNullPointer)
	wantErr(t, null.Send(t.Context(), binder.FirstCall, nil), binder.ErrNullPointer)
	_, err := null.LinkToDeath(func() {})
	wantErr(t, err, binder.ErrNullPointer)
	null.Release()
	wantEqual(t, "alive", null.IsAlive(), false)
	wantEqual(t, "dead", fired(null.Dead()), true)
}

func TestBuiltInTransactions(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		check := func(o *binder.Object, wantDescriptor, wantDescription, wantDump string) {
			t.Helper()
			var dump strings.Builder
			descriptor, err1 := o.Descriptor(r.ctx)
			description, err2 := o.Description(r.ctx)
			must(t, errors.Join(err1, err2, o.Ping(r.ctx), o.Dump(r.ctx, &dump, "-a", "ü")))
			wantEqual(t, "descriptor", descriptor, wantDescriptor)
			wantEqual(t, "description", description, wantDescription)
			wantEqual(t, "dump", dump.String(), wantDump)
		}
		check(p.obj, probeInterface, probeDescription, "dumped -a,ü")
		check(r.newObject(p, plain), probeInterface, "", "")
		check(token(binder.WithDump(dumpArguments)), "test.Token", "", "dumped -a,ü")

		const androidInterfaceCode = 0x5f4e5446
		wantEqual(t, "descriptor by Android's code", fetch[string](r, p.obj, androidInterfaceCode), probeInterface)
	})
}

func TestUnknownCodeAndWrongInterfaceDiffer(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		for _, code := range []uint32{binder.LastCall, binder.LastCall + 1} {
			wantOnly(t, invoke(r.ctx, p.obj, code), binder.ErrUnknownTransaction)
		}
		enforce := func(descriptor string) error {
			req := p.obj.NewRequest()
			req.WriteInterfaceToken(descriptor)
			reply, err := p.obj.Transact(r.ctx, opEnforceInterface, req)
			reply.Release()
			return err
		}
		must(t, enforce(probeInterface))
		err := enforce("test.IOther")
		wantOnly(t, err, binder.ErrWrongInterface)
		wantErr(t, err, binder.ErrWrongInterface, "test.IOther", probeInterface)
	})
}

func TestSecondContextManagerIsRefused(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		wantErr(t, r.Process().BecomeContextManager(r.ctx, token()), binder.ErrContextManagerExists)
		p := r.start()
		wantErr(t, r.Process().BecomeContextManager(r.ctx, p.obj), binder.ErrIllegalArgument)
		_, err := p.obj.Holders(r.ctx)
		wantErr(t, err, binder.ErrSecurity)
		r.do(p.obj, opNothing)
	})
}
