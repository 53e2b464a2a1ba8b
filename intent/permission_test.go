package intent_test

import (
	"context"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/intent"
	"github.com/gobinder/gobinder/intent/internal/intentaidl"
	"github.com/gobinder/gobinder/servicemanager"
)

var policy = bindertest.WithConfig(host.Config{Permissions: map[string]host.Who{
	"ours":   {Users: []string{strconv.Itoa(os.Geteuid())}},
	"theirs": {Groups: []string{"4300"}},
}})

func TestEachSideRequiresAPermission(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *intent.Client) {
		ctx, i := t.Context(), intent.Intent{}
		start(sys, intent.Registration{Name: "closed", Filters: everything, Permission: "theirs", Priority: 1})
		open := start(sys, intent.Registration{Filters: everything, Permission: "ours"})

		wantErr(t, c.Send(ctx, i, intent.To("closed")), binder.ErrSecurity)
		wantErr(t, c.Send(ctx, i, intent.Require("theirs")), binder.ErrSecurity)
		wantCount(t, must(c.Broadcast(ctx, i, intent.Require("theirs"))), 0)
		check(c.Send(ctx, i, intent.Require("ours")))
		expect(t, open, "", false, 0)
		wantCount(t, must(c.Broadcast(ctx, i, intent.Require("ours"))), 1)
		expect(t, open, "", true, 0)
	}, policy)
}

func TestOtherUsers(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *intent.Client) {
		ctx, senders := t.Context(), make(chan binder.Identity, 2)
		member, stranger := bindertest.AsUser(4201, 4201, 4300), bindertest.AsUser(4202, 4202)
		must(c.Register(ctx, intent.Registration{Filters: everything, Permission: "theirs"}, func(_ context.Context, d intent.Delivery) (intent.Result, error) {
			senders <- d.Sender
			return intent.Result{}, nil
		}))
		sys.Run("broadcaster", stranger)
		sys.Run("broadcaster", member)
		if who := <-senders; who.UID != 4201 || !slices.Equal(who.Groups(), []uint32{4300}) {
			t.Fatalf("the sender is %+v", who)
		}

		start(sys, intent.Registration{Filters: everything, Priority: 9}, stranger)
		trusted := start(sys, intent.Registration{Filters: everything}, member)
		check(c.Send(ctx, intent.Intent{Data: "secret"}, intent.Require("theirs")))
		expect(t, trusted, "secret", false, 0)
	}, policy, bindertest.AllowEveryone())
}

func TestReceiverChecksASenderThatSkipsTheRouter(t *testing.T) {
	ctx, config := t.Context(), host.Config{Permissions: map[string]host.Who{"p": {Users: []string{"*"}}}}
	h := must(host.Start(ctx, config))
	defer h.Close()
	server, client := must(h.Connect(ctx)), must(h.Connect(ctx))
	defer server.Close()
	defer client.Close()
	reg := intent.Registration{Filters: []intent.Filter{{Actions: []string{"view"}}}, Permission: "p"}
	must(intent.New(server).Register(ctx, reg, ignore))

	view := intentaidl.Intent{Action: "view"}
	router := intentaidl.AsRouter(must(servicemanager.New(client).Get(ctx, intentaidl.RouterName)))
	kept := must(router.Resolve(ctx, view, intentaidl.RouterTarget{}))
	must(kept.Call(ctx, "", view))
	wantErr(t, errOf(kept.Call(ctx, "", intentaidl.Intent{Action: "erase"})), binder.ErrIllegalArgument)
	wantErr(t, errOf(kept.Call(ctx, "other", view)), binder.ErrIllegalArgument)
	wantErr(t, intentaidl.AsSubscriber(kept.Object()).Deliver(ctx, view, binder.Identity{}, 0), binder.ErrWrongInterface)
	check(h.Reload(host.Config{}))
	wantErr(t, errOf(kept.Call(ctx, "", view)), binder.ErrSecurity)
}
