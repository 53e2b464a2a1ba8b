// Package alloc hands out ranges of a shared buffer. Its books are in private memory, out of any
// peer's reach.
package alloc

import (
	"cmp"
	"iter"
	"slices"
)

// Unit is the granularity of blocks: a cache line, so that two messages never share one.
const Unit = 64

// Block is a range of the buffer. The zero Block is no block.
type Block struct{ Offset, Size uint32 }

// In returns the block's bytes within buffer.
func (b Block) In(buffer []byte) []byte { return buffer[b.Offset:b.end():b.end()] }

func (b Block) end() uint32 { return b.Offset + b.Size }

// Allocator gives out the lowest range that fits. Staying low keeps a buffer's resident size
// small. It is not safe for concurrent use.
type Allocator struct {
	free []Block // sorted, and never adjacent
	used int
	size int
}

// New returns an allocator for a buffer of size bytes.
func New(size int) Allocator {
	size &^= Unit - 1
	return Allocator{free: []Block{{Size: uint32(size)}}, size: size}
}

// Used returns the bytes in live blocks.
func (a *Allocator) Used() int { return a.used }

// Top returns the end of the highest live block, or 0 if there is none.
func (a *Allocator) Top() int {
	if last := len(a.free) - 1; last >= 0 && int(a.free[last].end()) == a.size {
		return int(a.free[last].Offset)
	}
	return a.size
}

// Holes yields the free ranges from the lowest up, with the one above Top. The allocator must not
// change meanwhile.
func (a *Allocator) Holes() iter.Seq[Block] { return slices.Values(a.free) }

// Alloc returns a block of at least n bytes, if one is free.
func (a *Allocator) Alloc(n int) (Block, bool) {
	need := (max(n, 1) + Unit - 1) &^ (Unit - 1)
	for i := range a.free {
		hole := &a.free[i]
		if int(hole.Size) < need {
			continue
		}
		b := Block{Offset: hole.Offset, Size: uint32(need)}
		hole.Offset += b.Size
		if hole.Size -= b.Size; hole.Size == 0 {
			a.free = slices.Delete(a.free, i, i+1)
		}
		a.used += need
		return b, true
	}
	return Block{}, false
}

// Free takes back a block that Alloc returned, and joins it to its free neighbours.
func (a *Allocator) Free(b Block) {
	if b.Size == 0 {
		return
	}
	a.used -= int(b.Size)
	i, _ := slices.BinarySearchFunc(a.free, b.Offset, func(hole Block, offset uint32) int {
		return cmp.Compare(hole.Offset, offset)
	})
	joinsPrevious := i > 0 && a.free[i-1].end() == b.Offset
	joinsNext := i < len(a.free) && b.end() == a.free[i].Offset
	switch {
	case joinsPrevious && joinsNext:
		a.free[i-1].Size += b.Size + a.free[i].Size
		a.free = slices.Delete(a.free, i, i+1)
	case joinsPrevious:
		a.free[i-1].Size += b.Size
	case joinsNext:
		a.free[i] = Block{Offset: b.Offset, Size: b.Size + a.free[i].Size}
	default:
		a.free = slices.Insert(a.free, i, b)
	}
}
