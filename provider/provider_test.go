package provider_test

import (
	"bytes"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/provider"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestValuesSurvive(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *provider.Client) {
		sys.Start("store")
		ctx := t.Context()
		for _, row := range []provider.Row{
			{{}, {}, {}, {}},
			{provider.Int(0), provider.Float(0), provider.Text(""), provider.Bytes(nil)},
			{provider.Int(math.MinInt64), provider.Float(math.NaN()), provider.Text("é\x00😀"), provider.Bytes([]byte{0xff})},
			{{}, {}, {}, provider.Bytes(bytes.Repeat([]byte("longer than a window"), 1<<17))},
		} {
			uri := must(c.Insert(ctx, things, provider.Values{"n": row[0], "f": row[1], "s": row[2], "b": row[3]}))
			cursor := must(c.Query(ctx, uri, provider.Query{}))
			equal(t, cursor.Columns()[2], provider.Column{Name: "f", Type: provider.TypeFloat})
			if !cursor.Next(ctx) || !slices.Equal(cursor.Row()[1:], row) || cursor.Next(ctx) || cursor.Err() != nil {
				t.Fatalf("%s: %.40v, %v", uri, cursor.Row(), cursor.Err())
			}
		}
		hostile := provider.Text("' OR s IS NOT NULL --?")
		equal(t, must(c.Delete(ctx, things, provider.Where("s = ?", hostile))), 0)
		equal(t, must(c.Update(ctx, things, provider.Values{"s": hostile}, provider.Where("n IS NULL"))), 2)
		equal(t, must(c.Delete(ctx, things, provider.Where("s = ?", hostile))), 2)
		equal(t, must(drain(ctx, must(c.Query(ctx, things, provider.Query{})))), 2)
		equal(t, must(drain(ctx, must(c.Query(ctx, things+"/1", provider.Query{})))), 0)
	})
}

func TestRefusals(t *testing.T) {
	sys := bindertest.New(t)
	sys.Start("store")
	ctx, c := t.Context(), provider.New(sys.Process())
	for _, uri := range []string{
		"", "http://store/things", "content:///things", things + "/", things + "/../x", things + "/\n", things + "/" + strings.Repeat("x", 4096),
	} {
		wantErr(t, errOf(c.Observe(ctx, uri, func(string) {})), binder.ErrIllegalArgument)
	}
	long := strings.Repeat(" ", 1<<20+1)
	for _, q := range []provider.Query{
		{Columns: slices.Repeat([]string{"n"}, 4097)}, {OrderBy: long}, {Where: provider.Where(long)},
	} {
		wantErr(t, errOf(c.Query(ctx, things, q)), binder.ErrIllegalArgument)
	}
	wantErr(t, errOf(c.Query(ctx, "content://absent", provider.Query{})), servicemanager.ErrNotFound)
	publish := func(authority string) error {
		return errOf(provider.Publish(ctx, sys.Process(), authority, newTable(), provider.Permissions{}))
	}
	check(publish("own"))
	wantErr(t, publish("own"), servicemanager.ErrNameTaken)
	wantErr(t, publish("store"), servicemanager.ErrNameTaken)
	wantErr(t, publish("a/b"), binder.ErrIllegalArgument)
}

func TestPermissions(t *testing.T) {
	policy := host.Config{Permissions: map[string]host.Who{"held": {Users: []string{strconv.Itoa(os.Geteuid())}}}}
	outcome := map[string]error{"held": nil, "lacked": binder.ErrSecurity}
	for read, write := range map[string]string{"held": "lacked", "lacked": "held"} {
		onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *provider.Client) {
			sys.Start("store", bindertest.Args(read, write))
			ctx := t.Context()
			wantErr(t, errOf(c.Query(ctx, things, provider.Query{})), outcome[read])
			wantErr(t, errOf(c.Observe(ctx, things, func(string) {})), outcome[read])
			wantErr(t, errOf(c.Insert(ctx, things, nil)), outcome[write])
			wantErr(t, errOf(c.Update(ctx, things, nil, provider.Selection{})), outcome[write])
			wantErr(t, errOf(c.Delete(ctx, things, provider.Selection{})), outcome[write])
		}, bindertest.WithConfig(policy))
	}
}

func observe(t *testing.T, c *provider.Client, uri string) (*provider.Observer, chan string) {
	changes := make(chan string)
	return must(c.Observe(t.Context(), uri, func(uri string) { changes <- uri })), changes
}

func TestObservers(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *provider.Client) {
		ctx, store := t.Context(), sys.Start("store")
		whole, all := observe(t, c, "content://store")
		_, second := observe(t, c, things+"/2")
		_, other := observe(t, c, "content://store/thing") // a prefix of the name, and no parent

		equal(t, must(c.Insert(ctx, things, nil)), <-all)
		equal(t, must(c.Insert(ctx, things, nil)), <-all)
		equal(t, <-second, things+"/2")
		must(c.Delete(ctx, things+"/2", provider.Where("n IS NOT NULL"))) // changes nothing
		must(c.Update(ctx, things, provider.Values{"n": provider.Int(1)}, provider.Selection{}))
		equal(t, <-all, things)
		equal(t, <-second, things+"/2")

		whole.Close()
		store.Kill()
		sys.Start("store")
		equal(t, <-second, things+"/2")
		equal(t, <-other, "content://store/thing")
		must(c.Insert(ctx, things, nil))
		equal(t, must(c.Insert(ctx, things, nil)), <-second)
		select {
		case uri := <-all:
			t.Fatalf("a closed observer heard of %s", uri)
		default:
		}
	})
}

func TestSlowObserverLosesNoChange(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *provider.Client) {
		ctx := t.Context()
		server := must(provider.Publish(ctx, sys.Connect(), "store", newTable(), provider.Permissions{}))
		calls := make(chan string)
		must(c.Observe(ctx, things, func(uri string) { calls <- uri; <-calls }))
		check(server.NotifyChange("things/0"))
		equal(t, <-calls, things+"/0")
		for n := range 1000 {
			check(server.NotifyChange("things/" + strconv.Itoa(n)))
		}
		calls <- "go on"
		equal(t, <-calls, things)
		calls <- "go on"
		check(server.NotifyChange("things/last"))
		equal(t, <-calls, things+"/last")
		calls <- "go on"
	})
}

func TestUnpublish(t *testing.T) {
	sys := bindertest.New(t)
	ctx, c, posts := t.Context(), provider.New(sys.Process()), make(chan string, 1)
	publish := func() *provider.Server {
		return must(provider.Publish(ctx, sys.Process(), "counter", counter{post: func(s string) { posts <- s }}, provider.Permissions{}))
	}
	server := publish()
	_, changes := observe(t, c, "content://counter")
	cursor := must(c.Query(ctx, "content://counter/count", upTo(1e9)))
	check(server.Unpublish(ctx))
	<-posts
	wantErr(t, errOf(drain(ctx, cursor)), binder.ErrIllegalState)
	wantErr(t, errOf(c.Query(ctx, "content://counter/count", upTo(1))), servicemanager.ErrNotFound)
	publish()
	equal(t, <-changes, "content://counter")
}
