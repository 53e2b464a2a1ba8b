package provider_test

import (
	"context"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/provider"
)

func TestLongResultNeedsLittleMemory(t *testing.T) {
	const limit = 12 << 20 // a million rows are 48 MB
	for route, rows := range map[bindertest.Route]int64{bindertest.Lanes: 1e6, bindertest.Brokered: 1e5} {
		sys := bindertest.New(t, route)
		ctx, child, before := t.Context(), sys.Start("counter"), heapInUse()
		cursor := must(provider.New(sys.Process()).Query(ctx, "content://counter/count", upTo(rows)))
		var n int64
		for ; cursor.Next(ctx); n++ {
			if row := cursor.Row(); row[0].Int() != n || row[1] != label(n) {
				t.Fatalf("row %d is %v", n, row)
			}
			if n%100_000 == 99_999 {
				windows := strings.Count(string(must(os.ReadFile("/proc/self/maps"))), "blob")
				if heap := heapInUse(); heap > before+limit || windows != 1 {
					t.Fatalf("at row %d the client has %d windows, and its heap has gone from %d to %d", n, windows, before, heap)
				}
			}
		}
		check(cursor.Err())
		equal(t, n, rows)
		if _, heap := ended(child); heap > limit {
			t.Fatalf("the provider's heap is %d", heap)
		}
	}
}

func TestQueryEndsWhenItsClientLeaves(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *provider.Client) {
		child := sys.Start("counter")
		query := func() *provider.Cursor { return must(c.Query(t.Context(), "content://counter/count", upTo(1e9))) }
		for how, leave := range map[string]func(){
			"close": func() { query().Close() },
			"death": func() { sys.Start("reader").Kill() },
			"drop":  func() { query(); runtime.GC(); runtime.GC() },
		} {
			leave()
			if rows, _ := ended(child); rows > 30_000 {
				t.Errorf("%s: %d rows were made for one window", how, rows)
			}
		}

		cursor := must(c.Query(t.Context(), "content://counter/block", upTo(30_000)))
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		failed := make(chan error)
		go func() { failed <- errOf(drain(ctx, cursor)) }()
		equal(t, child.Next(), "blocked")
		cancel()
		wantErr(t, <-failed, context.Canceled)
		ended(child)

		cursor = query()
		child.Kill()
		wantErr(t, errOf(drain(t.Context(), cursor)), binder.ErrDeadObject)
	})
}

func TestRowsThatEndBadly(t *testing.T) {
	sys := bindertest.New(t)
	sys.Start("counter")
	ctx, c := t.Context(), provider.New(sys.Process())
	for path, cause := range map[string]string{
		"fail": "service error 7", "wrong-type": "holds int, not text", "short-row": "1 values for 2 columns",
		"bad-text": "not UTF-8", "huge-row": "limit 67108864",
	} {
		rows, err := drain(ctx, must(c.Query(ctx, "content://counter/"+path, upTo(3))))
		if rows != 3 || err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %d rows, then %v", path, rows, err)
		}
	}
	wantErr(t, errOf(c.Query(ctx, "content://counter/fail", upTo(0))), binder.ServiceError(7, ""))
	wantErr(t, errOf(c.Query(ctx, "content://counter/no-columns", upTo(1))), binder.ErrIllegalState)
	wantErr(t, errOf(c.Query(ctx, "content://counter/panic", upTo(1))), binder.ErrIllegalState)
	wantErr(t, errOf(drain(ctx, must(c.Query(ctx, "content://counter/panic", upTo(30_000))))), binder.ErrIllegalState)
}

// failing has one row and then an error, which leaves a cursor open at little cost.
type failing struct{ provider.Provider }

func (failing) Query(context.Context, string, provider.Query) (provider.Result, error) {
	return provider.Result{Columns: []provider.Column{{Type: provider.TypeInt}}, Rows: func(yield func(provider.Row, error) bool) {
		_ = yield(provider.Row{{}}, nil) && yield(nil, binder.ErrUnsupported)
	}}, nil
}

func TestOpenCursorsAreLimited(t *testing.T) {
	sys := bindertest.New(t)
	ctx, c := t.Context(), provider.New(sys.Process())
	must(provider.Publish(ctx, sys.Connect(), "p", failing{}, provider.Permissions{}))
	query := func() (*provider.Cursor, error) { return c.Query(ctx, "content://p", provider.Query{}) }
	cursors := make([]*provider.Cursor, 1024)
	for i := range cursors {
		cursors[i] = must(query())
	}
	wantErr(t, errOf(query()), binder.ErrIllegalState)
	cursors[0].Close()
	for errOf(query()) != nil {
		continue // until the provider has heard
	}
	runtime.KeepAlive(cursors)
}
