//go:build linux

package topic

import (
	"bytes"
	"errors"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

func (r *rig) named() bool {
	return !errors.Is(errOf(servicemanager.New(r.Process()).Check(r.ctx, name)), servicemanager.ErrNotFound)
}

func (r *rig) trySubscribe(d Delivery) error {
	return errOf(Subscribe[stamp](r.ctx, r.Process(), name, d))
}

func (r *rig) awaitSubscribers(n int) {
	r.until("the subscribers are counted", func() bool { return r.pub.Stats().Subscribers == n })
}

func TestMismatchesAreFoundAtSubscription(t *testing.T) {
	r := newRig(t, Config{})
	wantErr(t, errOf(Subscribe[struct{ Size, N int }](r.ctx, r.Process(), name, Newest())), ErrMismatch,
		`struct{N int; Size int}, the subscriber's "struct{Size int; N int}"`)
	wantErr(t, r.trySubscribe(BackPressure(1)), ErrMismatch, "AllowBackPressure")
	wantErr(t, r.trySubscribe(DropOldest(9)), ErrMismatch, "is 9, permitted 1 to 8")
	wantErr(t, r.trySubscribe(Delivery{}), ErrLimit, "is 0, permitted 1 to 256")
	check(must(Subscribe[struct{ N, Size int }](r.ctx, r.Process(), name, Newest())).Close())

	sub := r.subscribe(Newest())
	check(r.pub.Close())
	successor := must(NewPublisher[float64](r.ctx, r.Connect(), name, Config{}))
	defer successor.Close()
	wantErr(t, errOf(sub.Next(r.ctx)), ErrMismatch, "float64")

	check(servicemanager.New(r.Connect()).Add(r.ctx, "other", binder.NewObject("test.IOther", nil)))
	wantErr(t, errOf(Subscribe[stamp](r.ctx, r.Process(), "other", Newest())), ErrMismatch, `"test.IOther"`)
}

func TestOneProcessCannotTakeAllPlaces(t *testing.T) {
	r := newRig(t, Config{Subscribers: 4})
	r.subscribe(Newest())
	second := r.subscribeOn(r.Connect(), Newest())
	wantErr(t, r.trySubscribe(Newest()), ErrFull, "this process has 2")
	r.subscriber("1")
	child := r.subscriber("1")
	wantErr(t, r.trySubscribe(Newest()), ErrFull, "there are 4")
	child.Kill()
	check(second.Close())
	r.awaitSubscribers(2)
	r.subscribe(Newest())
}

func TestAPlaceIsFreeOnceCloseReturns(t *testing.T) {
	r := newRig(t, Config{Subscribers: 1})
	for range 300 {
		check(r.subscribeOn(r.pub.p.proc, Newest()).Close())
	}
}

func TestADroppedSubscriberFreesItsPlace(t *testing.T) {
	r := newRig(t, Config{})
	check(r.trySubscribe(Newest()))
	r.until("its place is free", func() bool {
		runtime.GC()
		return r.pub.Stats().Subscribers == 0
	})
}

func TestAPermissionIsCheckedAndRevoked(t *testing.T) {
	r := bareRig(t)
	granted := host.Config{Permissions: map[string]host.Who{"t.READ": {Users: []string{"*"}}}}
	broker := must(host.Start(r.ctx, granted))
	defer broker.Close()
	server, client := must(broker.Connect(r.ctx)), must(broker.Connect(r.ctx))
	defer server.Close()
	defer client.Close()
	r.pub = must(NewPublisher[stamp](r.ctx, server, name, Config{MaxSize: 5000, Permission: "t.READ"}))
	defer r.pub.Close()
	sub, object := r.subscribeOn(client, Newest()), must(servicemanager.New(client).Get(r.ctx, name))
	check(r.pub.Recheck(r.ctx))
	r.publish(1, 1)
	r.take(sub, 1, 0).Release()
	var dump strings.Builder
	if check(object.Dump(r.ctx, &dump)); !strings.Contains(dump.String(), "Subscribers:1") {
		t.Errorf("the dump is %q", &dump)
	}

	check(broker.Reload(host.Config{}))
	wantErr(t, errOf(Subscribe[stamp](r.ctx, client, name, Newest())), binder.ErrSecurity, `"t.READ"`)
	wantErr(t, object.Dump(r.ctx, &dump), binder.ErrSecurity, "")
	check(r.pub.Recheck(r.ctx))
	r.publish(2, 2)
	wantErr(t, errOf(sub.Next(r.ctx)), binder.ErrSecurity, `"t.READ"`)
}

func TestARevokedSubscriberSeesNoLaterFrame(t *testing.T) {
	var revoked atomic.Bool
	r := newRig(t, Config{Allow: func(who binder.Identity) bool { return !revoked.Load() || who.PID != os.Getpid() }})
	child, honest, spy := r.subscriber("8"), r.subscribe(DropOldest(8)), r.hoarder()
	r.publish(1, 4)
	r.hear(child, "1+0", "2+0", "3+0", "4+0")
	kept := r.take(honest, 1, 0)
	revoked.Store(true)
	check(r.pub.Recheck(r.ctx))
	for range 20 {
		r.publish(0xEE, 0xEE)
		r.hear(child, "238+0")
	}
	check(intact(kept))
	if spy.collect(); len(spy.buffers) != 4 {
		t.Fatalf("it got %d buffers, want the first 4", len(spy.buffers))
	}
	for _, file := range spy.buffers {
		seen := make([]byte, 8192)
		if must(file.ReadAt(seen, 0)); bytes.Contains(seen, []byte{0xEE}) {
			t.Error("a later frame is in its memory")
		}
	}
}

func TestAnAdmissionThatRacesRecheckIsJudgedAgain(t *testing.T) {
	var r *rig
	var asked atomic.Int32
	r = newRig(t, Config{Allow: func(binder.Identity) bool {
		first := asked.Add(1) == 1
		if first {
			check(r.pub.Recheck(r.ctx))
		}
		return first
	}})
	asked.Store(0) // orders the write of r before the handler
	wantErr(t, r.trySubscribe(Newest()), binder.ErrSecurity, "")
}

func TestRecheckSaysWhenItCannotTell(t *testing.T) {
	granted := host.Config{Permissions: map[string]host.Who{"t.READ": {Users: []string{"*"}}}}
	r := newRig(t, Config{Permission: "t.READ"}, bindertest.SeparateBroker(), bindertest.WithConfig(granted))
	sub := r.subscribe(Newest())
	r.Broker().Kill()
	wantErr(t, r.pub.Recheck(r.ctx), binder.ErrBrokerGone, "")
	r.publish(1, 1)
	r.take(sub, 1, 0)
}
