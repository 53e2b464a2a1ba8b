package rpcbinder

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// is returns a check that a call succeeded with the given result.
func is[T comparable](t *testing.T, want T) func(T, error) {
	return func(got T, err error) {
		t.Helper()
		check(t, err)
		equal(t, got, want)
	}
}

// A scenario is what a client does with a desk. The same ones run against our server and against recordings.
type scenario struct {
	run   func(t *testing.T, root *binder.Object, live liveCheck)
	needs []Option
}

// A liveCheck asks for the count of created objects, until it is want if the server may take its time.
type liveCheck func(root *binder.Object, want int32)

func liveNow(t *testing.T, root *binder.Object) int32 {
	n, err := ask(t.Context(), root, codeLive, nil, (*parcel.Parcel).ReadInt32)
	check(t, err)
	return n
}

var scenarios = map[string]scenario{
	"echo": {run: func(t *testing.T, root *binder.Object, _ liveCheck) {
		check(t, root.Ping(t.Context()))
		is(t, deskToken)(root.Descriptor(t.Context()))
		is(t, "Hello, world")(greet(t.Context(), root, "world"))
		counting := make([]byte, 64)
		for i := range counting {
			counting[i] = byte(i)
		}
		for _, data := range [][]byte{counting, counting[1:6]} {
			got, err := echo(t.Context(), root, data)
			is(t, true)(bytes.Equal(got, data), err)
		}
	}},
	"errors": {run: func(t *testing.T, root *binder.Object, _ liveCheck) {
		for i, want := range []error{binder.ErrSecurity, binder.ErrIllegalArgument, binder.ServiceError(42, "")} {
			_, err := ask(t.Context(), root, codeFail, ints([]int32{-1, -3, 42}[i]), (*parcel.Parcel).Len)
			wantError(t, err, want)
			equal(t, strings.HasSuffix(err.Error(), ": no"), true)
		}
		_, err := ask(t.Context(), root, 99, nil, (*parcel.Parcel).Len)
		wantError(t, err, binder.ErrUnknownTransaction)
		_, err = transact(t.Context(), root, codeGreet, func(p *parcel.Parcel) {
			p.WriteInterfaceToken("test.IOther")
			p.WriteString("x")
		})
		wantError(t, err, binder.ErrWrongInterface)
		_, err = ask(t.Context(), root, codeEcho, nil, (*parcel.Parcel).Len)
		wantError(t, err, binder.ErrBadParcelable)
		_, err = echo(t.Context(), root, nil)
		wantError(t, err, binder.ErrNullPointer)
	}},
	"nested": {needs: []Option{WithConnections(1), WithIncoming(0)}, run: func(t *testing.T, root *binder.Object, _ liveCheck) {
		is[int32](t, 2)(nest(t.Context(), root, newDesk().self, 2))
	}},
	"callback": {run: func(t *testing.T, root *binder.Object, _ liveCheck) {
		mine := newDesk()
		is[int32](t, 0)(ask(t.Context(), root, codeSubscribe, objects(mine.self), (*parcel.Parcel).ReadInt32))
		equal(t, fmt.Sprint(mine.await(t.Context(), 2)), "[1 2]")
	}},
	"callback-refused": {needs: []Option{WithIncoming(0)}, run: func(t *testing.T, root *binder.Object, _ liveCheck) {
		status, err := ask(t.Context(), root, codeSubscribe, objects(newDesk().self), (*parcel.Parcel).ReadInt32)
		check(t, err)
		wantError(t, Status(status), ErrNoConnection)
	}},
	"oneway":         {needs: []Option{WithConnections(1), WithIncoming(0)}, run: threeNotes},
	"oneway-threads": {run: threeNotes},
	"objects": {run: func(t *testing.T, root *binder.Object, live liveCheck) {
		repeat := func(o *binder.Object) { is(t, o)(ask(t.Context(), root, codeRepeat, objects(o), binder.ReadObject)) }
		repeat(nil)
		repeat(newDesk().self)
		x, err := ask(t.Context(), root, codeCreate, ints(0), binder.ReadObject)
		check(t, err)
		repeat(x)
		is(t, "Hello, x")(greet(t.Context(), x, "x"))
		y, err := ask(t.Context(), root, codeCreate, ints(1), binder.ReadObject)
		check(t, err)
		repeat(y)
		live(root, 2)
		x.Release()
		y.Release()
		live(root, 0)
	}},
	"files": {run: func(t *testing.T, root *binder.Object, _ liveCheck) {
		hello, one, two := pipeOf("hello"), pipeOf("one"), pipeOf("two")
		defer hello.Close()
		defer one.Close()
		defer two.Close()
		f, err := ask(t.Context(), root, codeShout, func(p *parcel.Parcel) { p.WriteParcelFile(hello) }, (*parcel.Parcel).ReadParcelFile)
		is(t, "HELLO")(textOf(f), err)
		is(t, "7 yours one null two mine")(ask(t.Context(), root, codeMix, func(p *parcel.Parcel) {
			p.WriteInt32(7)
			binder.WriteObject(p, newDesk().self)
			p.WriteParcelFile(one)
			binder.WriteObject(p, nil)
			p.WriteFile(two)
			binder.WriteObject(p, root)
		}, (*parcel.Parcel).ReadString))
		var dump strings.Builder
		check(t, root.Dump(t.Context(), &dump, "-v"))
		equal(t, dump.String(), "1 arguments")
	}},
	"death": {run: func(t *testing.T, root *binder.Object, _ liveCheck) {
		died := make(chan struct{})
		_, err := root.LinkToDeath(func() { close(died) })
		check(t, err)
		_, err = ask(t.Context(), root, codeQuit, nil, (*parcel.Parcel).Len)
		wantError(t, err, binder.ErrDeadObject)
		receive(t, died)
		wantError(t, root.Ping(t.Context()), binder.ErrDeadObject)
	}},
}

func threeNotes(t *testing.T, root *binder.Object, _ liveCheck) {
	for n := range int32(3) {
		check(t, note(t.Context(), root, 10+n))
	}
	notes, err := ask(t.Context(), root, codeNotes, ints(3), parcel.ReadNumbers[int32])
	is(t, "[10 11 12]")(fmt.Sprint(notes), err)
}
