package blob

import "github.com/gobinder/gobinder/internal/blobmem"

// ErrRefused matches every error with which a receiver turns down the blob that a peer sent.
var ErrRefused = blobmem.ErrRefused

// A Handover is a blob as it crosses between processes by descriptors.
//
// Deprecated: Use Parcel.WriteBlob and Parcel.ReadBlob, which can spare the descriptors.
type Handover struct {
	Kind Kind
	Size int
	Data []byte // the bytes of an Inline blob, borrowed
	FDs  []int  // Kind.Descriptors() of them, owned by whoever holds the Handover
}

// Descriptors returns how many descriptors a [Handover] of this kind has.
//
// Deprecated: Only a [Handover] has need of it.
func (k Kind) Descriptors() int { return blobmem.Kind(k).Descriptors() }

// Export prepares b for sending to a process, and seals it if it is Immutable. The caller still
// releases b. A Pooled blob that came from another process, or was taken for recipient 0, is copied as
// by [From], because the receiver would otherwise see all that its region carries later.
//
// Deprecated: Use Parcel.WriteBlob.
func (b *Blob) Export(to Recipient) (Handover, error) {
	h, err := b.mem().Export(blobmem.Recipient(to))
	if err != nil {
		return Handover{}, err
	}
	return Handover{Kind: Kind(h.Kind), Size: h.Size, Data: h.Data, FDs: h.FDs}, nil
}

// Import checks what a peer sent and returns it as a blob. It takes over h.FDs, on error too.
//
// Deprecated: Use Parcel.ReadBlob.
func Import(h Handover) (*Blob, error) {
	return wrap(blobmem.Import(blobmem.Handover{Kind: blobmem.Kind(h.Kind), Size: h.Size, Data: h.Data, FDs: h.FDs}))
}
