package binder_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"strings"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/internal/rpctest"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder"
	"github.com/gobinder/gobinder/servicemanager"
)

const (
	probeInterface   = "test.IProbe"
	probeDescription = `{"name": "test.IProbe"}`
)

// A probe is a process that does what its callers ask. Each file defines the operations that its
// tests need. When a probe ends, it fails the test if closing left anything behind.
type probe struct {
	*bindertest.Self
	proc *binder.Process

	mu   sync.Mutex
	kept map[*binder.Object]bool
	sequence
}

// A call is one call to a probe.
type call struct {
	*probe
	req, reply *parcel.Parcel
}

var operations []func(context.Context, call) error

// define returns the code of a new operation. A child is the same binary, so it agrees.
func define(operation func(ctx context.Context, c call) error) uint32 {
	operations = append(operations, operation)
	return uint32(len(operations))
}

func (p *probe) ServeBinder(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	if code == 0 || int(code) > len(operations) {
		return binder.ErrUnknownTransaction
	}
	return operations[code-1](ctx, call{p, req, reply})
}

// localProbe returns an object of the test's own with the operations that post no message.
func localProbe(opts ...binder.ObjectOption) *binder.Object {
	return binder.NewObject(probeInterface, &probe{kept: map[*binder.Object]bool{}}, opts...)
}

func init() { bindertest.Register("probe", runProbe) }

func runProbe(ctx context.Context, self *bindertest.Self) error {
	var (
		flags   flag.FlagSet
		name    = flags.String("name", "", "to register")
		workers = flags.Int("workers", 256, "limit")
		limit   = flags.Int("limit", 256<<20, "of a parcel's size")
		noLanes = flags.Bool("no-lanes", false, "refuse lanes")
		postLog = flags.Bool("post-log", false, "post each log record to the test")
		rpc     = flags.String("rpc", "", "also serve over this transport, and post the address")
	)
	if err := flags.Parse(self.Args()); err != nil {
		return err
	}
	p := &probe{Self: self, kept: map[*binder.Object]bool{}}
	opts := []binder.Option{binder.WithMaxWorkers(*workers), binder.WithMaxParcelSize(*limit)}
	if *noLanes {
		opts = append(opts, binder.WithoutLanes())
	}
	if *postLog {
		opts = append(opts, binder.WithLogger(slog.New(slog.NewTextHandler(p, nil))))
	}

	leaks := watchForLeaks()
	var err error
	if p.proc, err = self.Connect(ctx, opts...); err != nil {
		return err
	}
	service := binder.NewObject(probeInterface, p, binder.WithDescription(probeDescription), binder.WithDump(dumpArguments))
	if err := servicemanager.New(p.proc).Add(ctx, *name, service); err != nil {
		return err
	}
	address, stop := "", func() error { return nil }
	if *rpc != "" {
		if address, stop, err = rpctest.Transport(*rpc).Serve(service, roomyRPC, rpcbinder.WithLogger(p.proc.Logger())); err != nil {
			return err
		}
	}
	if self.Ready(); address != "" {
		self.Post(address)
	}
	<-ctx.Done()
	return errors.Join(stop(), p.proc.Close(), leaks())
}

// Write posts a log record.
func (p *probe) Write(record []byte) (int, error) {
	p.Post(string(record))
	return len(record), nil
}

func dumpArguments(_ context.Context, w io.Writer, args []string) error {
	_, err := io.WriteString(w, "dumped "+strings.Join(args, ","))
	return err
}

// The kinds of object that opNew makes.
const (
	plain = iota
	watched
	refusesLanes
	refusesFiles
	trustsViews
	ownGoroutine
)

// The operations that many files use.
var (
	opNothing = define(func(context.Context, call) error { return nil })

	// opEcho(data) returns data.
	opEcho = define(func(_ context.Context, c call) error {
		c.reply.WriteBytes(c.req.ViewBytes())
		return nil
	})

	// opProduce(n) returns pattern(n, n).
	opProduce = define(func(_ context.Context, c call) error {
		n := read[int](c.req)
		c.reply.WriteBytes(pattern(n, n))
		return nil
	})

	// opHold posts "holding" and waits for a message. If its context ends first, it posts the error.
	opHold = define(func(ctx context.Context, c call) error {
		c.Post("holding")
		_, err := c.Next(ctx)
		if err != nil {
			c.Post(err.Error())
		}
		return err
	})

	// opNew(kind) returns another object with the probe's operations. A watched one posts "unreferenced".
	opNew = define(func(_ context.Context, c call) error {
		opts := map[int][]binder.ObjectOption{
			watched:      {binder.OnUnreferenced(func() { c.Post("unreferenced") })},
			refusesLanes: {binder.RefuseLanes()},
			refusesFiles: {binder.RefuseFiles()},
			trustsViews:  {binder.TrustLaneViews()},
			ownGoroutine: {binder.OwnGoroutine()},
		}
		write(c.reply, binder.NewObject(probeInterface, c.probe, opts[read[int](c.req)]...))
		return nil
	})

	// opKeep(object) holds on to it, and returns how many different ones the probe holds.
	opKeep = define(func(_ context.Context, c call) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.kept[read[*binder.Object](c.req)] = true
		write(c.reply, len(c.kept))
		return nil
	})

	// opKept returns one of the objects that the probe holds.
	opKept = define(func(_ context.Context, c call) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		for o := range c.kept {
			write(c.reply, o)
			break
		}
		return nil
	})

	// opForget(object) releases it, and returns whether the probe held it.
	opForget = define(func(_ context.Context, c call) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		o := read[*binder.Object](c.req)
		write(c.reply, c.kept[o])
		delete(c.kept, o)
		o.Release()
		return nil
	})

	// opRelay(object, code, rest...) calls the object with the rest, and returns its reply. Neither may
	// hold objects or descriptors.
	opRelay = define(func(ctx context.Context, c call) error {
		o, code := read[*binder.Object](c.req), c.req.ReadUint32()
		reply, err := o.Transact(ctx, code, copyRest(o.NewRequest(), c.req))
		if err != nil {
			return fmt.Errorf("relay: %w", err)
		}
		defer reply.Release()
		copyRest(c.reply, reply)
		return nil
	})

	opCollect = define(func(context.Context, call) error {
		runtime.GC()
		return nil
	})
)

func copyRest(to, from *parcel.Parcel) *parcel.Parcel {
	for from.Remaining() > 0 && from.Err() == nil {
		to.WriteUint32(from.ReadUint32())
	}
	return to
}

func (r *rig) newObject(p *remote, kind int) *binder.Object {
	r.t.Helper()
	defer r.setup()()
	return fetch[*binder.Object](r, p.obj, opNew, kind)
}
