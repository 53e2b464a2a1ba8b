package server

import (
	"context"
	"log/slog"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/childlog"
	"github.com/gobinder/gobinder/internal/logqueue"
)

// recordsPerFlush paces a service that prints faster than a working log takes it, so that nothing is
// lost. It is well below the length of the log's queue.
const recordsPerFlush = 256

// newLog returns what takes the output of one run of the service. It logs nothing until announced is closed.
func (st *starter) newLog(announced <-chan struct{}) *childlog.Receiver {
	var level atomic.Int64 // stays at Info if the log has stalled
	st.queue.Ask(func(h slog.Handler) { level.Store(int64(childlog.Lowest(h))) })
	return childlog.New(slog.New(&paced{Handler: st.log.Handler(), queue: st.queue, announced: announced}), childlog.Options{
		Output: "service output", Crash: "service crashed",
		Level: slog.Level(level.Load()), Attrs: []slog.Attr{slog.String("name", st.name)},
	})
}

// paced takes one record at a time.
type paced struct {
	slog.Handler
	queue     *logqueue.Queue
	announced <-chan struct{}
	records   int
}

func (p *paced) Handle(ctx context.Context, r slog.Record) error {
	<-p.announced
	err := p.Handler.Handle(ctx, r)
	if p.records++; p.records%recordsPerFlush == 0 {
		p.queue.Flush()
	}
	return err
}
