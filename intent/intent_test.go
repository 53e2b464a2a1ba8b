package intent_test

import (
	"context"
	"errors"
	"io"
	"os"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/intent"
	"github.com/gobinder/gobinder/parcel"
)

func TestFilter(t *testing.T) {
	i := intent.Intent{Action: "app.VIEW", Data: "https://example.com/a/b.png", Type: "Image/PNG; q=1", Categories: []string{"x", "y"}}
	for want, filters := range map[bool][]intent.Filter{
		true: {
			{}, {Actions: []string{"other", "app.VIEW"}}, {Actions: []string{"app.*"}}, {Actions: []string{"**"}},
			{Data: []string{"https://*/*.png"}}, {Types: []string{"image/*"}}, {Types: []string{"image/png"}},
			{Categories: []string{"z", "y", "x"}}, {Actions: []string{"app.VIEW*"}, Types: []string{"*/*"}},
		},
		false: {
			{Actions: []string{"app"}}, {Actions: []string{"app.view"}}, {Actions: []string{""}}, {Actions: []string{"app.V*VIEW"}},
			{Data: []string{"http://*"}}, {Data: []string{"*b*a*"}}, {Categories: []string{"x"}},
			{Actions: []string{"app.VIEW"}, Types: []string{"text/*"}},
		},
	} {
		for _, f := range filters {
			if f.Matches(i) != want {
				t.Errorf("%+v matches: %v", f, !want)
			}
		}
	}
}

func TestIntentAsAnExtra(t *testing.T) {
	sent := intent.Intent{Action: "a", Data: "d", Type: "t", Categories: []string{"c"}, Extras: parcel.Bundle{"n": int32(1)}}
	p := parcel.New()
	p.WriteBundle(parcel.Bundle{"next": &sent})
	var got intent.Intent
	if !must(p.ReadBundle().Parcelable("next", &got)) || !reflect.DeepEqual(got, sent) {
		t.Fatalf("got %+v", got)
	}
}

func TestChoiceOfReceiver(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *intent.Client) {
		ctx, view := t.Context(), []intent.Filter{{Actions: []string{"view"}}}
		named := start(sys, intent.Registration{Name: "named"})
		older := start(sys, intent.Registration{Filters: view})
		start(sys, intent.Registration{Filters: view})
		answeredBy := func(want *bindertest.Child, i intent.Intent, opts ...intent.Option) {
			t.Helper()
			if got := must(c.Call(ctx, i, opts...)).Code; int(got) != want.PID() {
				t.Fatalf("pid %d answered, want %d", got, want.PID())
			}
			expect(t, want, "", false, 0)
		}
		answeredBy(older, intent.Intent{Action: "view"})
		answeredBy(named, intent.Intent{Action: "view"}, intent.To("named"))
		answeredBy(start(sys, intent.Registration{Filters: view, Priority: 1}), intent.Intent{Action: "view"})
		wantErr(t, c.Send(ctx, intent.Intent{Action: "edit"}), intent.ErrNoReceiver)
		wantErr(t, c.Send(ctx, intent.Intent{Action: "view"}, intent.To("absent")), intent.ErrNoReceiver)

		_, err := c.Call(ctx, intent.Intent{Action: "fail"}, intent.To("named"))
		if !errors.Is(err, binder.ServiceError(1, "")) || errors.Is(err, intent.ErrNoReceiver) {
			t.Fatalf("the handler's error came as %v", err)
		}
	})
}

func TestSendsKeepTheirOrder(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *intent.Client) {
		child := start(sys, intent.Registration{Name: "r", Queue: 1})
		child.Stop()
		for n := range 200 {
			check(c.Send(t.Context(), intent.Intent{Data: strconv.Itoa(n)}, intent.To("r")))
		}
		child.Continue()
		for n := range 200 {
			expect(t, child, strconv.Itoa(n), false, 0)
		}
	})
}

func TestFiles(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *intent.Client) {
		start(sys, intent.Registration{Filters: everything})
		r, w, err := os.Pipe()
		check(err)
		defer r.Close()
		wantErr(t, errOf(c.Broadcast(t.Context(), intent.Intent{Extras: parcel.Bundle{"file": w}})), binder.ErrFilesRefused)

		echoed := must(c.Call(t.Context(), intent.Intent{Extras: parcel.Bundle{"file": w}})).Extras
		again := must(echoed.File("file"))
		must(again.WriteString("hello"))
		check(errors.Join(again.Close(), echoed.Close(), w.Close()))
		// The pipe ends only if the receiver has closed its copy.
		if got := must(c.Call(t.Context(), intent.Intent{Action: "read", Extras: parcel.Bundle{"file": r}})).Data; got != "hello" {
			t.Fatalf("read %q", got)
		}
		wantErr(t, errOf(r.Read(make([]byte, 1))), io.EOF)
	})
}

func TestNamesAreFreed(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *intent.Client) {
		ctx, reg := t.Context(), intent.Registration{Name: "one"}
		own := must(c.Register(ctx, reg, ignore))
		must(c.Call(ctx, intent.Intent{}, intent.To("one")))
		check(own.Unregister(ctx))
		wantErr(t, c.Send(ctx, intent.Intent{}, intent.To("one")), intent.ErrNoReceiver)

		child := start(sys, reg)
		wantErr(t, errOf(c.Register(ctx, reg, ignore)), intent.ErrNameTaken)
		child.Kill()
		for err := intent.ErrNameTaken; err != nil; { // until the router has heard
			wantErr(t, err, intent.ErrNameTaken)
			_, err = c.Register(ctx, reg, ignore)
		}
	})
}

func TestSlowReceiverIsToldWhatItMissed(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *intent.Client) {
		slow := start(sys, intent.Registration{Filters: everything, Queue: 4})
		quick := start(sys, intent.Registration{Name: "quick", Filters: []intent.Filter{{Actions: []string{""}}}})
		wantCount(t, must(c.Broadcast(t.Context(), intent.Intent{Action: "hold"})), 1)
		expect(t, slow, "", true, 0)
		for n := range 100 {
			wantCount(t, must(c.Broadcast(t.Context(), intent.Intent{Data: strconv.Itoa(n)})), 2)
		}
		wantCount(t, must(c.Broadcast(t.Context(), intent.Intent{Data: "100"}, intent.To("quick"))), 1)
		for n := range 101 {
			expect(t, quick, strconv.Itoa(n), true, 0)
		}
		slow.Post("go on")
		expect(t, slow, "96", true, 96)
		for n := 97; n < 100; n++ {
			expect(t, slow, strconv.Itoa(n), true, 0)
		}
	})
}

func TestQueueIsBoundedInBytes(t *testing.T) {
	sys := bindertest.New(t)
	c, slow := intent.New(sys.Process()), start(sys, intent.Registration{Filters: everything})
	must(c.Broadcast(t.Context(), intent.Intent{Action: "hold"}))
	expect(t, slow, "", true, 0)
	for n := range 20 {
		must(c.Broadcast(t.Context(), padded(strconv.Itoa(n), 250<<10)))
	}
	slow.Post("go on")
	expect(t, slow, "4", true, 4)
}

func TestHandlerMayUnregister(t *testing.T) {
	onEachRoute(t, func(t *testing.T, _ *bindertest.System, c *intent.Client) {
		self, done := make(chan *intent.Receiver, 1), make(chan error)
		self <- must(c.Register(t.Context(), intent.Registration{Filters: everything}, func(ctx context.Context, _ intent.Delivery) (intent.Result, error) {
			done <- (<-self).Unregister(ctx)
			return intent.Result{}, nil
		}))
		wantCount(t, must(c.Broadcast(t.Context(), intent.Intent{})), 1)
		wantErr(t, <-done, nil)
		wantCount(t, must(c.Broadcast(t.Context(), intent.Intent{})), 0)
	})
}

func TestReceiverOutlivesTheBroker(t *testing.T) {
	sys := bindertest.New(t, bindertest.SeparateBroker())
	c, child := intent.New(sys.Process()), start(sys, intent.Registration{Filters: everything})
	sys.RestartBroker()
	for must(c.Broadcast(t.Context(), intent.Intent{Data: "again"})) == 0 {
		continue // until it has registered again
	}
	expect(t, child, "again", true, 0)

	other := intent.New(sys.Connect())
	own := must(other.Register(t.Context(), intent.Registration{Name: "own"}, ignore))
	sys.RestartBroker()
	for c.Send(t.Context(), intent.Intent{}, intent.To("own")) != nil {
		continue
	}
	check(own.Unregister(t.Context()))
	wantErr(t, c.Send(t.Context(), intent.Intent{}, intent.To("own")), intent.ErrNoReceiver)
}

func TestLimits(t *testing.T) {
	ctx, c := t.Context(), intent.New(bindertest.New(t).Process())
	long := strings.Repeat("x", 256)
	for _, i := range []intent.Intent{
		{Action: long}, {Type: long}, {Categories: []string{long}}, {Categories: make([]string, 33)},
		{Data: strings.Repeat("x", 8<<10+1)}, padded("", 256<<10),
	} {
		wantErr(t, errOf(c.Broadcast(ctx, i)), binder.ErrIllegalArgument)
	}
	wantErr(t, errOf(c.Broadcast(ctx, padded("", 1<<20))), binder.ErrTooLarge)
	for _, reg := range []intent.Registration{
		{}, {Name: long}, {Name: "a", Permission: long}, {Name: "a", Queue: -1}, {Name: "a", Queue: 1 << 40},
		{Filters: make([]intent.Filter, 65)}, {Filters: []intent.Filter{{Data: make([]string, 257)}}},
		{Filters: []intent.Filter{{Data: []string{strings.Repeat("x", 1025)}}}},
	} {
		wantErr(t, errOf(c.Register(ctx, reg, ignore)), binder.ErrIllegalArgument)
	}
	for range 1024 {
		must(c.Register(ctx, intent.Registration{Filters: everything}, ignore))
	}
	wantErr(t, errOf(c.Register(ctx, intent.Registration{Filters: everything}, ignore)), binder.ErrIllegalState)
}
