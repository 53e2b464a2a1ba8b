package binder_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

const heldReplies = 3 // of 1 MiB

// opBurst(object) makes large calls of every kind. It keeps some replies, and waits as opHold does.
var opBurst = define(func(ctx context.Context, c call) error {
	o := read[*binder.Object](c.req)
	for range heldReplies {
		reply, err := o.Transact(ctx, opProduce, request(o, 1<<20))
		if err != nil {
			return err
		}
		defer reply.Release()
	}
	var requests []*parcel.Parcel // all at once, so that each takes memory of its own
	for _, size := range []int{1 << 20, 1 << 20, 1 << 20, 1 << 20, 4 << 20} {
		requests = append(requests, request(o, pattern(size, 0)))
	}
	var replies []*parcel.Parcel
	for _, req := range requests {
		reply, err := o.Transact(ctx, opEcho, req)
		if replies = append(replies, reply); err != nil {
			return err
		}
	}
	for _, reply := range replies {
		reply.ReadBytes()
		reply.Release()
	}
	b, err := o.NewBlob(4 << 20)
	if err != nil {
		return err
	}
	back, err := ask[*blob.Blob](ctx, o, opCopyBlob, fillBlob(b, 0), false)
	b.Release()
	back.Release()
	return errors.Join(err, operations[opHold-1](ctx, c))
})

// sharedMemory returns how many bytes of it a process has resident.
func sharedMemory(t *testing.T, pid int) (size int) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	must(t, err)
	_, rest, _ := strings.Cut(string(status), "RssShmem:")
	_, err = fmt.Sscan(rest, &size)
	must(t, err)
	return size << 10
}

func TestMemoryComesBackAfterABurst(t *testing.T) {
	for _, route := range []bindertest.Route{bindertest.Brokered, bindertest.Lanes} {
		t.Run(route.String(), func(t *testing.T) {
			t.Parallel()
			onRoute(t, route, nil, func(t *testing.T, r *rig) {
				const slack = 3 << 19
				client, server := r.start(), r.start()
				r.do(client.obj, opKeep, server.obj)
				r.do(client.obj, opCallBothWays, server.obj, 20)
				shrinksTo := func(limit int) {
					t.Helper()
					must(t, retry(patience, func() error {
						r.do(client.obj, opRelay, server.obj, opNothing) // the lane stays busy
						if c, s := sharedMemory(t, client.PID()), sharedMemory(t, server.PID()); max(c, s) > limit {
							return fmt.Errorf("the client has %d bytes and the server %d, want at most %d", c, s, limit)
						}
						return nil
					}))
				}
				r.send(client.obj, opBurst, server.obj)
				client.expect("holding")
				shrinksTo(heldReplies<<20 + slack)
				client.Post("go on") // after the trimming has ended
				shrinksTo(slack)
				awaitQuiet(t, 1100*time.Millisecond, client.PID(), server.PID()) // longer than any timer's period
			})
		})
	}
}
