package binder_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

const blobSize = 20_000 // too large to be inline

func fillBlob(b *blob.Blob, seed int) *blob.Blob {
	copy(b.View(), pattern(b.Len(), seed))
	return b
}

func isIntact(b *blob.Blob, seed int) bool { return bytes.Equal(b.View(), pattern(blobSize, seed)) }

func wantBlob(t *testing.T, b *blob.Blob, seed int) {
	t.Helper()
	wantEqual(t, "the blob is intact", isIntact(b, seed), true)
}

func (r *rig) newBlob(o *binder.Object, seed int) *blob.Blob {
	r.t.Helper()
	b, err := o.NewBlob(blobSize)
	must(r.t, err)
	return fillBlob(b, seed)
}

func newPool(t *testing.T, perRecipient blob.Limit) *blob.Pool {
	pool, err := blob.NewPool(blob.PoolConfig{PerRecipient: perRecipient})
	must(t, err)
	t.Cleanup(func() { pool.Close() })
	return pool
}

func (r *rig) get(pool *blob.Pool, to blob.Recipient) *blob.Blob {
	r.t.Helper()
	b, err := pool.Get(r.ctx, to, blobSize)
	must(r.t, err)
	return b
}

func recipient(o *binder.Object) blob.Recipient {
	req := o.NewRequest()
	defer req.Release()
	return req.Recipient()
}

// copyBlob returns the copy that o makes of a pooled blob.
func (r *rig) copyBlob(o *binder.Object, seed int) *blob.Blob {
	r.t.Helper()
	b := r.newBlob(o, seed)
	defer b.Release()
	return fetch[*blob.Blob](r, o, opCopyBlob, b, false)
}

var (
	// opCopyBlob(blob, fromContext) returns a copy in a blob of the reply's.
	opCopyBlob = define(func(ctx context.Context, c call) (err error) {
		in := c.req.ReadBlob()
		defer in.Release()
		var out *blob.Blob
		if read[bool](c.req) {
			out, err = binder.NewReplyBlob(ctx, in.Len())
		} else {
			out = c.reply.NewBlob(in.Len())
		}
		defer out.Release()
		copy(out.View(), in.View())
		c.reply.WriteBlob(out)
		return err
	})

	// opKeepBlob(blob, seed) keeps it until a message comes, and then does as opCheckBlob.
	opKeepBlob = define(func(_ context.Context, c call) error {
		b, seed := c.req.ReadBlob(), read[int](c.req)
		go func() {
			_, _ = c.Next(context.Background())
			c.checkBlob(b, seed)
		}()
		return nil
	})

	// opCheckBlob(blob, seed) releases it, and posts whether it was intact.
	opCheckBlob = define(func(_ context.Context, c call) error {
		c.checkBlob(c.req.ReadBlob(), read[int](c.req))
		return nil
	})
)

func (p *probe) checkBlob(b *blob.Blob, seed int) {
	intact := isIntact(b, seed)
	b.Release()
	p.Post(fmt.Sprint("intact: ", intact))
}

func TestStaleBlobsAreInert(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, proc := r.start(), r.Connect()
		defer proc.Close() // or the probe would end only when this pool had been trimmed
		o := r.warm(r.find(proc, p))
		var stale []*blob.Blob
		for round := range 5 {
			own, borrowed := r.newBlob(o, round), r.copyBlob(o, round)
			for _, b := range stale {
				b.Release()
				wantEqual(t, "bytes in a stale view", len(b.View()), 0)
				wantErr(t, invoke(r.ctx, o, opNothing, b), blob.ErrReleased)
			}
			r.copyBlob(o, -1).Release()
			for _, b := range []*blob.Blob{own, borrowed} {
				wantBlob(t, b, round)
				b.Release()
				stale = append(stale, b)
			}
		}
	})
}

func TestHeldBlobOutlivesEverything(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, proc := r.start(), r.Connect()
		o := r.warm(r.find(proc, p))
		sent := r.newBlob(o, 1)
		r.do(o, opKeepBlob, sent, 1)
		sent.Release()
		held := r.copyBlob(o, 2)
		defer held.Release()
		r.underTraffic(func() {
			for i := range 20 {
				r.copyBlob(o, 3+i).Release()
			}
		})
		r.checkRoute()
		must(t, proc.Close())
		for i := range 5 { // the probe's pool goes on, for another client
			r.copyBlob(p.obj, 3+i).Release()
		}
		r.Broker().Kill()
		p.Post("go on")
		p.expect("intact: true")
		p.Terminate()
		wantBlob(t, held, 2)
	}, bindertest.SeparateBroker())
}

// Some of the regions are known to the receiver, and some are new.
func TestAcceptedLoansOutliveTheirSender(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, proc := r.start("-post-log"), r.Connect()
		o, large := r.warm(r.find(proc, p)), pattern(3<<20, 0)
		r.copyBlob(o, 0).Release()
		must(t, echo(r.ctx, o, large))
		p.Stop()
		for i := range 3 {
			b := r.newBlob(o, i)
			r.send(o, opCheckBlob, b, i)
			b.Release()
		}
		r.send(o, opSay, "large", large)
		must(t, proc.Close())
		p.Continue()
		for range 3 {
			p.expect("intact: true")
		}
		p.expect("large")
	})
}

func TestWaitingGetIsWoken(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, pool := r.start(), newPool(t, blob.Limit{Regions: 1})
		to := recipient(p.obj)
		giveBack := func() {
			p.Post("go on")
			p.expect("intact: true")
		}
		b := r.get(pool, to)
		for round, free := range []func(){giveBack, giveBack, giveBack, giveBack, p.Kill} {
			sent, wait := fillBlob(b, round), func() error { return nil }
			get := func() (err error) {
				b, err = pool.Get(r.ctx, to, blobSize)
				return err
			}
			early := round%2 == 1 // the wait begins before the loan
			if early {
				wait = async(t, get)
				r.echoMany(p.obj, 5)
			}
			r.do(p.obj, opKeepBlob, sent, round)
			if sent.Release(); !early {
				wait = async(t, get)
			}
			r.echoMany(p.obj, 5) // a chance for Get to fall asleep
			wantEqual(t, "regions on loan", pool.Stats().Lent, 1)
			free()
			must(t, wait())
		}
		b.Release()
	})
}

// A picture is a parcelable with a blob in it.
type picture struct{ *blob.Blob }

func (*picture) ParcelableName() string         { return "test.Picture" }
func (v *picture) WriteParcel(p *parcel.Parcel) { p.WriteBlob(v.Blob) }
func (v *picture) ReadParcel(p *parcel.Parcel)  { v.Blob = p.ReadBlob() }

func TestBlobOnLoanCanBePassedOn(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, proc, arrived := r.start(), r.Connect(), make(chan *blob.Blob, 1)
		defer proc.Close()
		last := r.serve(r.Connect(), callback(func(_ context.Context, req, _ *parcel.Parcel) (err error) {
			var v picture
			read[*binder.Object](req)
			if req.ReadUint32(); read[bool](req) {
				holder := req.ReadHolder(parcel.StabilityLocal)
				_, err = holder.Get(&v)
				err = errors.Join(err, holder.Close())
			} else {
				v.ReadParcel(req)
			}
			arrived <- v.Blob
			return err
		}))
		r.do(p.obj, opKeep, last)
		o := r.warm(r.find(proc, p))
		last = fetch[*binder.Object](r, o, opKept)
		for round := range 8 {
			b, inHolder := r.newBlob(o, round), round%2 == 1
			req := request(o, last, opNothing, inHolder)
			if inHolder {
				var holder parcel.Holder
				must(t, holder.Set(&picture{b}))
				req.WriteHolder(holder, parcel.StabilityLocal)
				must(t, holder.Close())
			} else {
				req.WriteBlob(b)
			}
			b.Release()
			reply, err := o.Transact(r.ctx, opForward, req)
			must(t, err)
			reply.Release()

			r.newBlob(o, -1).Release() // in the same region, if that has come back
			b = <-arrived
			wantBlob(t, b, round)
			b.Release()
		}
	})
}
