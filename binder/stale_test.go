package binder_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// parcelSizes lie in a lane's record, in a buffer, and in memory of their own.
var parcelSizes = []int{64, 5000, 3 << 20}

// meddle does to stale parcels all that would harm the calls that have their memory now.
func meddle(stale ...*parcel.Parcel) (err error) {
	for _, p := range stale {
		p.Rewind()
		seen := p.ViewBytes()
		p.Reset()
		write(p, "late")
		if len(seen) > 0 || p.Len() > 0 || !errors.Is(p.Err(), parcel.ErrReleased) {
			err = errors.Join(fmt.Errorf("a stale parcel is in use: it showed %d bytes and holds %d", len(seen), p.Len()), p.Err())
		}
		p.Release()
	}
	return err
}

func TestCallersStaleParcelsAreInert(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		o := r.start().obj
		for _, size := range parcelSizes {
			var stale []*parcel.Parcel
			for round := range 3 {
				data := pattern(size, round)
				req := request(o, data)
				must(t, meddle(stale...))
				reply, err := o.Transact(r.ctx, opEcho, req)
				must(t, err)
				must(t, meddle(append(stale, req)...))
				must(t, echo(r.ctx, o, pattern(size, -1)))
				wantEqual(t, "the reply is intact", bytes.Equal(reply.ViewBytes(), data), true)
				reply.Release()

				unsent, sent := request(o, data), request(o, data)
				unsent.Release()
				must(t, o.Send(r.ctx, opNothing, sent))
				stale = append(stale, req, reply, unsent, sent)
			}
			for _, p := range stale {
				wantErr(t, o.Send(r.ctx, opNothing, p), parcel.ErrReleased)
			}
		}
	})
}

func TestDeferredReleaseOfARequestHarmsNobody(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		objects := []*binder.Object{r.start().obj, r.start().obj}
		must(t, together(8, func(caller int) (err error) {
			for i := 0; i < 200 && err == nil; i++ {
				o := objects[caller%2]
				if caller > 0 {
					err = echo(r.ctx, o, pattern(i*10, caller))
					continue
				}
				req := request(o, i)
				err = o.Send(r.ctx, opNothing, req)
				runtime.Gosched()
				req.Release()
			}
			return err
		}))
	})
}

func TestHandlersStaleParcelsAreInert(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		var (
			mu    sync.Mutex
			stale []*parcel.Parcel
			last  context.Context
		)
		o := r.serve(r.Connect(), callback(func(ctx context.Context, req, reply *parcel.Parcel) error {
			mu.Lock()
			defer mu.Unlock()
			if last != nil {
				<-last.Done()
			}
			reply.WriteBytes(req.ViewBytes())
			err := meddle(stale...)
			stale, last = append(stale, req, reply), ctx
			return err
		}))
		for _, size := range parcelSizes {
			for round := range 5 {
				must(t, echo(r.ctx, o, pattern(size, round)))
			}
		}
	})
}
