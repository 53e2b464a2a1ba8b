package binder_test

import (
	"errors"
	"os"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/host"
)

func TestLaneCarriesEverythingKnown(t *testing.T) {
	onRoute(t, bindertest.Lanes, nil, func(t *testing.T, r *rig) {
		p, third, file := r.start(), r.start(), tempFile(t, "content")
		known := map[string]*binder.Object{"the sender's": token(), "the receiver's": r.newObject(p, plain), "a third's": third.obj}
		for _, o := range known {
			r.do(p.obj, opKeep, o)
			r.do(p.obj, opReturn, o) // each direction learns a name from the broker
		}
		mine, anyones := newPool(t, blob.Limit{}), newPool(t, blob.Limit{})
		r.Broker().Stop()
		defer r.Broker().Continue()

		for i := range 200 { // more than a lane may hold of anything, so all must come back too
			back := fetch[*os.File](r, p.obj, opReturnFiles, 1, file, []byte{})
			_, err := back.ReadAt(make([]byte, 7), 0)
			must(t, errors.Join(err, back.Close()))

			for whose, o := range known {
				wantEqual(t, whose+" object", fetch[*binder.Object](r, p.obj, opReturn, o), o)
			}

			req := p.obj.NewRequest()
			for _, b := range []*blob.Blob{req.NewBlob(blobSize), r.newBlob(p.obj, 0), r.get(mine, req.Recipient()), r.get(anyones, 0)} {
				back := fetch[*blob.Blob](r, p.obj, opCopyBlob, fillBlob(b, i), i%2 == 0)
				wantBlob(t, back, i)
				wantEqual(t, "kinds", [2]blob.Kind{b.Kind(), back.Kind()}, [2]blob.Kind{blob.Pooled, blob.Pooled})
				b.Release()
				back.Release()
			}
			req.Release()
		}
		wantEqual(t, "regions made for one recipient", mine.Stats().Created, 1)
		wantEqual(t, "regions made for the unknown one", anyones.Stats().Created, 1)
		for i, size := range []int{4 << 20, 16 << 20, 4 << 20} {
			must(t, echo(r.ctx, p.obj, pattern(size, i)))
		}
	}, bindertest.SeparateBroker())
}

func TestRefuseFilesCoversBlobs(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, pool := r.start(), newPool(t, blob.Limit{Regions: 1})
		o := r.warm(r.newObject(p, refusesFiles))
		for range 3 { // each needs the region that the last was refused with
			b := r.get(pool, recipient(o))
			wantOnly(t, invoke(r.ctx, o, opNothing, b), binder.ErrFilesRefused)
			b.Release()
		}
	})
}

// untilRefused makes oneway calls to a paused probe, and returns how many were accepted.
func (r *rig) untilRefused(p *remote, cargo ...any) (accepted int, err error) {
	p.Stop()
	defer p.Continue()
	for ; ; accepted++ {
		if err := p.obj.TrySend(r.ctx, opSequence, request(p.obj, append([]any{0, accepted}, cargo...)...)); err != nil {
			return accepted, err
		}
	}
}

func wantQuota(t *testing.T, err error, name string) {
	t.Helper()
	wantOnly(t, err, binder.ErrQuota)
	got, _ := errors.AsType[*binder.QuotaError](err)
	wantEqual(t, "quota", got.Quota, name)
}

// A lane holds a small part of a quota without the broker. The rest meets the quota there.
func TestQuotasHoldOnLanes(t *testing.T) {
	const descriptors, queuedBytes = 64, 8 << 20
	config := host.Config{}
	config.PerProcess.Descriptors, config.PerProcess.QueuedBytes = descriptors, queuedBytes
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		accepted, err := r.untilRefused(p, tempFile(t, ""))
		if wantQuota(t, err, "descriptors"); accepted > descriptors+descriptors/8 {
			t.Errorf("%d descriptors were accepted under a quota of %d", accepted, descriptors)
		}
		r.wantInOrder(p, accepted)
		wantQuota(t, invoke(r.ctx, p.obj, opNothing, make([]byte, queuedBytes+1)), "queued_bytes")
		must(t, echo(r.ctx, p.obj, pattern(3<<20, 0)))
	}, bindertest.WithConfig(config))
}
