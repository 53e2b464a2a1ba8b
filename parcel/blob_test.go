package parcel_test

import (
	"bytes"
	"testing"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

const sharedBlobSize = blob.InlineLimit + 1

// keepBlob takes the results of a blob's constructor and releases the blob after the test.
func keepBlob(t *testing.T) func(*blob.Blob, error) *blob.Blob {
	return func(b *blob.Blob, err error) *blob.Blob {
		t.Helper()
		must(t, err)
		t.Cleanup(b.Release)
		return b
	}
}

func newBlobPool(t *testing.T) *blob.Pool {
	pool, err := blob.NewPool(blob.PoolConfig{})
	must(t, err)
	t.Cleanup(func() { pool.Close() })
	return pool
}

func TestBlobLayout(t *testing.T) {
	keep, pool := keepBlob(t), newBlobPool(t)
	for name, c := range map[string]struct {
		blob *blob.Blob
		want []byte
	}{
		"null":           {nil, words(-1)},
		"empty":          {keep(blob.From(nil)), words(0, 0)},
		"padded":         {keep(blob.From([]byte{1, 2, 3, 4, 5})), words(5, 0, 0x04030201, 5)},
		"largest inline": {keep(blob.New(16384)), append(words(16384, 0), make([]byte, 16384)...)},
		"immutable":      {keep(blob.New(16385)), words(16385, 1, 2, 0)},
		"mutable":        {keep(blob.NewMutable(3)), words(3, 2, 2, 0)},
		"pooled":         {keep(pool.Get(t.Context(), dirty().Recipient(), 16385)), words(16385, 3, 2, 0, 2, 1, 2, 2)},
	} {
		t.Run(name, func(t *testing.T) {
			if c.blob.Kind() != blob.Inline {
				copy(c.blob.View(), "abc")
			}
			p := dirty()
			p.WriteBlob(c.blob)
			wantEqual(t, p.Bytes(), c.want)

			p = roundTrip(t, p)
			got := p.ReadBlob()
			defer got.Release()
			must(t, p.EnforceConsumed())
			p.Release()
			if (got == nil) != (c.blob == nil) || got.Kind() != c.blob.Kind() || !bytes.Equal(got.View(), c.blob.View()) {
				t.Errorf("read %d bytes, %v, which is not what was written", got.Len(), got.Kind())
			}
		})
	}
}

func TestInlineBlobOutlivesItsParcel(t *testing.T) {
	data := words(4, 0, 0x01010101)
	got := raw(data).ReadBlob()
	clear(data)
	wantEqual(t, got.View(), []byte{1, 1, 1, 1})
}

func TestWriteBlobFails(t *testing.T) {
	keep := keepBlob(t)
	p := dirty()
	p.WriteBlob(keep(newBlobPool(t).Get(t.Context(), p.Recipient()+1, sharedBlobSize)))
	wantErr(t, p.Err(), blob.ErrWrongRecipient)
	wantEqual(t, len(p.Contents().FDs), 0)

	b := keep(blob.New(sharedBlobSize))
	p = raw(nil)
	p.WriteBlob(b)
	wantErr(t, p.Err(), parcel.ErrReadOnly)
	wantEqual(t, len(p.Contents().FDs), 0)

	b.Release()
	p = parcel.New()
	p.WriteBlob(b)
	wantErr(t, p.Err(), blob.ErrReleased)
}

// Each case comes with the three descriptors of a real pooled blob. If any reader leaked the lease,
// the region would not return.
func TestReadBlobRefusesAndLeaksNothing(t *testing.T) {
	pool := newBlobPool(t)
	for name, data := range map[string][]byte{
		"no data":              nil,
		"negative length":      words(-2, 0),
		"no kind":              words(0),
		"short inline bytes":   words(1<<31-1, 0, 7),
		"unknown kind":         words(sharedBlobSize, 9, 2, 0),
		"longer than region":   words(sharedBlobSize+1, 3, 2, 0, 2, 1, 2, 2),
		"immutable, unsealed":  words(sharedBlobSize, 1, 2, 0),
		"a pipe as the region": words(sharedBlobSize, 2, 2, 1),
		"descriptor missing":   words(sharedBlobSize, 3, 2, 0, 2, 1),
		"descriptor repeated":  words(sharedBlobSize, 3, 2, 0, 2, 1, 2, 1),
	} {
		t.Run(name, func(t *testing.T) {
			b := keepBlob(t)(pool.Get(t.Context(), 1, sharedBlobSize))
			h, err := b.Export(1) //nolint:staticcheck // the test needs the bare descriptors
			must(t, err)
			b.Release()

			p := parcel.New()
			p.Attach(nil, &parcel.Contents{Data: data, FDs: h.FDs, ReadOnly: true})
			if p.ReadBlob() != nil {
				t.Error("got a blob")
			}
			wantErr(t, p.Err(), parcel.ErrMalformed)
			p.Release()
			wantEqual(t, pool.Stats().Lent, 0)
		})
	}
}
