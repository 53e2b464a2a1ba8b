package provideraidl

import (
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

const (
	// WindowSize is where a window takes no further row.
	WindowSize = 1 << 20
	// MaxRowSize is the most that the last row may add to that.
	MaxRowSize = 64 << 20
)

// A Window is a page of encoded rows. It crosses as a blob, so a small one is copied and a large one
// is sealed shared memory, which the receiver reads in place.
type Window struct {
	Data []byte
	blob *blob.Blob // what Data views, in a window that was received
}

// WriteParcel implements [parcel.Parcelable].
func (w *Window) WriteParcel(p *parcel.Parcel) {
	b, err := blob.From(w.Data)
	p.Fail(err)
	p.WriteBlob(b)
	b.Release()
}

// ReadParcel implements [parcel.Parcelable].
func (w *Window) ReadParcel(p *parcel.Parcel) {
	*w = Window{blob: parcel.Require(p, p.ReadBlob())}
	if size := w.blob.Len(); size > WindowSize+MaxRowSize {
		p.Malformed("a window has %d bytes, limit %d", size, WindowSize+MaxRowSize)
		w.Release()
	}
}

// Open sets Data of a window that was received. From then on only Release frees it.
func (w *Window) Open() {
	if w.blob != nil {
		w.Data = w.blob.View()
	}
}

// Release frees the window.
func (w *Window) Release() {
	w.blob.Release()
	*w = Window{}
}
