package binder_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/pprof"
	"strconv"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
)

// opCrowd(object, oneway, file) waits as opHold does. Then 1,500 callers send the file, if there is one,
// until they give up. It posts how many ended otherwise, and then how many threads the probe has made.
var opCrowd = define(func(ctx context.Context, c call) error {
	o, oneway, cargo := read[*binder.Object](c.req), read[bool](c.req), any(make([]byte, 4000))
	if c.req.Remaining() > 0 {
		file := read[*os.File](c.req)
		defer file.Close()
		cargo = file
	}
	if err := operations[opHold-1](ctx, c); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 300*time.Millisecond)
	defer cancel()
	c.Post(fmt.Sprint(together(1500, func(int) (err error) {
		for err == nil {
			if oneway {
				err = o.Send(ctx, opNothing, request(o, cargo))
			} else {
				err = invoke(ctx, o, opNothing, cargo)
			}
		}
		if errors.Is(err, context.DeadlineExceeded) {
			return nil
		}
		return err
	})))
	c.Post(strconv.Itoa(pprof.Lookup("threadcreate").Count()))
	return nil
})

// crowdWaits runs an opCrowd on server, while paused cannot help.
func (r *rig) crowdWaits(server *remote, paused []*bindertest.Child, args ...any) {
	r.t.Helper()
	const maxThreads = 64
	client := r.startWith(bindertest.Env("GOMAXPROCS=2"))
	r.do(client.obj, opKeep, server.obj)
	r.do(client.obj, opCallBothWays, server.obj, 20)
	r.send(client.obj, opCrowd, append([]any{server.obj}, args...)...)
	client.expect("holding")
	for _, child := range paused {
		child.Stop()
		defer child.Continue()
	}
	client.Post("go on")
	client.expect("<nil>")
	if threads, _ := strconv.Atoi(client.Next()); threads > maxThreads {
		r.t.Errorf("the callers took %d threads, want at most %d", threads, maxThreads)
	}
}

func TestSendersToAFullReceiverTakeNoThread(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		r.crowdWaits(p, []*bindertest.Child{p.Child}, true)
		r.wantInOrder(p, 0)
	}, smallBuffers())
}

func TestCallersWithFilesTakeNoThread(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		readEnd, writeEnd := pipe(t)
		r.crowdWaits(p, []*bindertest.Child{p.Child, r.Broker()}, false, writeEnd)
		must(t, writeEnd.Close())
		wantEOF(t, readEnd)
	}, bindertest.SeparateBroker())
}
