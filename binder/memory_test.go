package binder_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"reflect"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/parcel"
)

var (
	// opScribble(data) fails unless the memory of data is read-only for good.
	opScribble = define(func(_ context.Context, c call) error { return checkReadOnly(c.req.ViewBytes()) })

	// opWatchView(data) takes a view, waits as opHold does, and returns whether the view changed meanwhile.
	opWatchView = define(func(ctx context.Context, c call) error {
		view := c.req.ViewBytes()
		first := bytes.Clone(view)
		err := operations[opHold-1](ctx, c)
		write(c.reply, !bytes.Equal(view, first))
		return err
	})

	// opForward(object, code, ...) passes its very request on to the object, with the same first two.
	opForward = define(func(ctx context.Context, c call) error {
		o, code := read[*binder.Object](c.req), c.req.ReadUint32()
		reply, err := o.Transact(ctx, code, c.req)
		reply.Release()
		return err
	})
)

func checkReadOnly(view []byte) error {
	if !faults(func() { view[0]++ }) {
		return errors.New("the receiver wrote to its buffer")
	}
	size := os.Getpagesize()
	page := view[size-int(reflect.ValueOf(view).Pointer())%size:][:size]
	if err := unix.Mprotect(page, unix.PROT_READ|unix.PROT_WRITE); !errors.Is(err, unix.EACCES) {
		return fmt.Errorf("making the buffer writable gave %w, want EACCES", err)
	}
	return nil
}

func faults(f func()) (faulted bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _, faulted = recover().(interface{ Addr() uintptr }) }()
	f()
	return false
}

func TestReceiverCannotWriteToItsBuffer(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		o := r.newObject(p, refusesLanes)
		for _, size := range []int{200_000, 3 << 20} {
			r.do(o, opScribble, pattern(size, 0))
			reply, err := o.Transact(r.ctx, opProduce, request(o, size))
			must(t, err)
			must(t, checkReadOnly(reply.ViewBytes()))
			reply.WriteInt32(1)
			wantErr(t, reply.Err(), parcel.ErrReadOnly)
			reply.Release()
		}
		r.do(p.obj, opNothing)
	})
}

// tap returns the address of a relay for one connection to the broker, which counts the bytes that pass
// until it is cut.
func tap(t *testing.T, broker string) (address string, passed *atomic.Int64, cut func()) {
	address, passed = fmt.Sprintf("@binder-tap-%d", os.Getpid()), new(atomic.Int64)
	listener, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: address})
	must(t, err)
	far, err := net.DialUnix("unixpacket", nil, &net.UnixAddr{Name: broker})
	must(t, err)
	relay := func(to, from *net.UnixConn) {
		defer to.Close()
		data, control := make([]byte, 1<<20), make([]byte, 4096)
		for {
			n, controlLen, _, _, err := from.ReadMsgUnix(data, control)
			if err != nil || n == 0 {
				return
			}
			passed.Add(int64(n))
			_, _, _ = to.WriteMsgUnix(data[:n], control[:controlLen], nil)
			messages, _ := unix.ParseSocketControlMessage(control[:controlLen])
			for _, m := range messages {
				fds, _ := unix.ParseUnixRights(&m)
				fdpass.CloseAll(fds)
			}
		}
	}
	var relays sync.WaitGroup
	relays.Go(func() {
		if near, err := listener.AcceptUnix(); err == nil {
			relays.Go(func() { relay(near, far) })
			relay(far, near)
		}
	})
	cut = func() {
		listener.Close()
		far.Close()
		relays.Wait()
	}
	t.Cleanup(cut)
	return address, passed, cut
}

func TestPayloadAvoidsTheSocket(t *testing.T) {
	onRoute(t, bindertest.Brokered, nil, func(t *testing.T, r *rig) {
		const size, calls = 1 << 20, 10
		p := r.start()
		address, passed, _ := tap(t, r.Socket())
		o := r.find(r.Connect(binder.WithSocket(address)), p)
		handshake, copied := passed.Load(), r.Report().Stats.BytesCopied
		wantEqual(t, "the handshake went through the tap", handshake > 0, true)
		for i := range calls {
			must(t, echo(r.ctx, o, pattern(size-4, i)))
		}
		wantEqual(t, "bytes through the socket since", passed.Load()-handshake, 0)
		wantEqual(t, "bytes that the broker copied", r.Report().Stats.BytesCopied-copied, 2*calls*size)
	})
}

// changesUnderReceiver alters a request while p's handler holds a view of it, as a faulty sender might.
func (r *rig) changesUnderReceiver(p *remote, o *binder.Object) bool {
	r.t.Helper()
	req := o.NewRequest()
	sent := req.ReserveBytes(10_000)
	var reply *parcel.Parcel
	wait := async(r.t, func() (err error) {
		reply, err = o.Transact(r.ctx, opWatchView, req)
		return err
	})
	p.expect("holding")
	sent[5000]++
	p.Post("go on")
	must(r.t, wait())
	defer reply.Release()
	return reply.ReadBool()
}

func TestWhoCanChangeAView(t *testing.T) {
	for _, c := range []struct {
		name    string
		user    []bindertest.ChildOption
		kind    int
		inPlace bool // on a lane
	}{
		{"same user", nil, plain, true},
		{"same user, lanes refused", nil, refusesLanes, false},
		{"other user", []bindertest.ChildOption{bindertest.AsUser(otherUser, otherGroup)}, plain, false},
		{"other user, trusted", []bindertest.ChildOption{bindertest.AsUser(otherUser, otherGroup)}, trustsViews, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			eachRoute(t, func(t *testing.T, r *rig) {
				p := r.startWith(c.user...)
				o := r.newObject(p, c.kind)
				if c.kind == refusesLanes {
					r.do(p.obj, opNothing)
				} else {
					r.warm(o)
				}
				if changed := r.changesUnderReceiver(p, o); r.route != bindertest.Churn || !c.inPlace {
					wantEqual(t, "the view changed", changed, c.inPlace && r.route == bindertest.Lanes)
				}
			}, bindertest.AllowEveryone())
		})
	}
}

func TestViewOfAnotherUsersReplyIsACopy(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.startWith(bindertest.AsUser(otherUser, otherGroup))
		reply, err := p.obj.Transact(r.ctx, opProduce, request(p.obj, 10_000))
		must(t, err)
		defer reply.Release()
		view := reply.ViewBytes()
		// Either it is the caller's own memory, or nobody but the broker can write it.
		if inPlace := &view[0] == &reply.Contents().Data[4]; inPlace {
			wantEqual(t, "a view in place is read-only", faults(func() { view[0]++ }), true)
		}
	}, bindertest.AllowEveryone())
}

func TestStaleViewsNeverFault(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, proc := r.start(), r.Connect()
		o := r.warm(r.find(proc, p))
		var (
			mu    sync.Mutex
			stale [][]byte
			kept  = map[int]*parcel.Parcel{}
		)
		keep := func(view []byte) {
			mu.Lock()
			defer mu.Unlock()
			stale = append(stale, view)
		}
		hoarder := callback(func(_ context.Context, req, reply *parcel.Parcel) error {
			keep(req.ViewBytes())
			keep(reply.ReserveBytes(5000))
			return nil
		})
		for _, size := range []int{2000, 50_000, 3 << 20} {
			r.do(o, opRelay, hoarder, opNothing, pattern(size, 0))
			released, err1 := o.Transact(r.ctx, opProduce, request(o, size))
			unreleased, err2 := o.Transact(r.ctx, opProduce, request(o, size))
			must(t, errors.Join(err1, err2))
			keep(released.ViewBytes())
			released.Release()
			kept[size] = unreleased
		}
		unsent := request(o, pattern(50_000, 0))

		p.Kill()
		must(t, proc.Close())
		for size, reply := range kept {
			view := reply.ViewBytes()
			wantEqual(t, "a reply is intact after Close", bytes.Equal(view, pattern(size, size)), true)
			keep(view)
			reply.Release()
		}
		write(unsent, pattern(500_000, 0))
		must(t, unsent.Err())
		if _, err := o.Transact(r.ctx, opEcho, unsent); err == nil {
			t.Fatal("a call succeeded after Close")
		}
		for _, view := range stale {
			wantEqual(t, "reading a stale view faults", faults(func() { _ = bytes.Count(view, []byte{1}) }), false)
		}
	})
}

func TestRequestCanComeFromAnywhere(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, seen := r.start(), make(chan int, 1)
		o := callback(func(_ context.Context, req, _ *parcel.Parcel) error {
			seen <- req.Len()
			return nil
		})
		for _, size := range []int{0, 5000, 3 << 20} {
			data, heap := pattern(size, size), parcel.New()
			write(heap, data)
			reply, err := p.obj.Transact(r.ctx, opEcho, heap)
			must(t, err)
			reply, err = p.obj.Transact(r.ctx, opEcho, reply)
			must(t, err)
			wantEqual(t, "a reply sent as a request is intact", bytes.Equal(reply.ViewBytes(), data), true)
			reply.Release()

			req := request(p.obj, o, opNothing, data)
			length := req.Len()
			reply, err = p.obj.Transact(r.ctx, opForward, req)
			must(t, err)
			reply.Release()
			wantEqual(t, "the length of a request passed on", <-seen, length)
		}
		r.settled()
	})
}
