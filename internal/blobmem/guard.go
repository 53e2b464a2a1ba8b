package blobmem

import "github.com/gobinder/gobinder/internal/collect"

// The blobs that have been neither viewed nor released.
var (
	// A pool may have a single region, so even one that lingers can stall its sender.
	pooledBlobs = collect.Gauge{Step: 8, Awaited: true}
	// The others count in bytes.
	freshBlobs = collect.Gauge{Step: 64 << 20, Ignore: 16 << 20}
)

// arm returns the guard that ends the memory of a blob that is dropped.
func arm(kind Kind, size int, memory Ender) *collect.Guard {
	switch m := memory.(type) {
	case *single:
		collect.Descriptor(m.region.FD())
	case *pipeLoan:
		collect.Descriptor(m.returnPipe)
	}
	if kind == Pooled {
		return pooledBlobs.Guard(memory, 1)
	}
	return freshBlobs.Guard(memory, int64(size))
}
