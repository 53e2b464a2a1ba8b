package provider_test

import (
	"context"
	"runtime/debug"
	"sync/atomic"
	"testing"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/provider"
)

// failAfterRow answers with one row and then an error, which takes a second fetch and so an open cursor.
type failAfterRow struct {
	provider.Provider
	open *atomic.Int32
}

func (p failAfterRow) Query(ctx context.Context, _ string, _ provider.Query) (provider.Result, error) {
	p.open.Add(1)
	context.AfterFunc(ctx, func() { p.open.Add(-1) })
	return provider.Result{
		Columns: []provider.Column{{Name: "n", Type: provider.TypeInt}},
		Rows: func(yield func(provider.Row, error) bool) {
			_ = yield(provider.Row{provider.Int(1)}, nil) && yield(nil, context.Canceled)
		},
	}, nil
}

func TestDroppedCursorsReachNoLimit(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	sys, open := bindertest.New(t), new(atomic.Int32)
	must(provider.Publish(t.Context(), sys.Connect(), "p", failAfterRow{open: open}, provider.Permissions{}))
	client := provider.New(sys.Process())
	for n := range 1500 {
		if _, err := client.Query(t.Context(), "content://p/rows", provider.Query{}); err != nil || open.Load() > 512 {
			t.Fatalf("after %d, with %d open: %v", n, open.Load(), err)
		}
	}
}
