package parcelmem

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/uses"
)

const (
	// smallParcel is the size up to which a parcel may use the last eighth of a space, so that large
	// ones that wait for room do not slow the small.
	smallParcel = 4 << 10
	// A space keeps its first keptBytes, and gives the rest back once that has had a quiet trimAfter.
	keptBytes = 64 << 10
	trimAfter = time.Second
)

// A Space is shared memory in which this process builds parcels. The books are private.
type Space struct {
	bytes    []byte
	memory   *uses.Count
	collect  func()
	giveBack func([]byte)

	mu       sync.Mutex
	blocks   alloc.Allocator
	closed   bool
	trimming bool
	active   bool        // beyond keptBytes, since the trimmer last looked
	trimmer  *time.Timer // nil unless there may be something to give back
}

// Init makes a space of bytes, which stay mapped while memory has a user. It calls collect, with no
// lock held, to have the blocks freed that their readers have finished with.
func (s *Space) Init(bytes []byte, memory *uses.Count, collect func()) {
	s.bytes, s.memory, s.collect, s.blocks = bytes, memory, collect, alloc.New(len(bytes))
	s.giveBack = freePages
}

// alloc returns a block, and holds the memory for it.
func (s *Space) alloc(n int) (b alloc.Block, ok bool) {
	if !s.memory.TryHold() {
		return b, false
	}
	s.collect()
	s.mu.Lock()
	if !s.closed && (n <= smallParcel || s.blocks.Used()+n <= len(s.bytes)/8*7) {
		if b, ok = s.blocks.Alloc(n); s.trimming && b.Offset+b.Size > keptBytes {
			s.blocks.Free(b)
			b, ok = alloc.Block{}, false
		}
		s.touch(b)
	}
	s.mu.Unlock()
	if !ok {
		s.memory.Release()
	}
	return b, ok
}

// Free takes back a block that a draft has handed over.
func (s *Space) Free(b alloc.Block) {
	if b.Size > 0 {
		s.mu.Lock()
		s.blocks.Free(b)
		s.touch(b)
		s.mu.Unlock()
	}
}

func (s *Space) touch(b alloc.Block) {
	if b.Offset+b.Size <= keptBytes || s.closed {
		return
	}
	if s.active = true; s.trimmer == nil {
		s.trimmer = time.AfterFunc(trimAfter, s.trim)
	}
}

func (s *Space) trim() {
	if !s.memory.TryHold() {
		return
	}
	defer s.memory.Release()
	s.collect()
	// Not under the lock: the other end can hold the file's, for as long as it likes.
	for _, hole := range s.quietHoles() {
		s.giveBack(hole)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.trimming = false; s.active && !s.closed {
		s.active = false
		s.trimmer.Reset(trimAfter)
	} else {
		s.trimmer = nil
	}
}

// quietHoles returns what is to be given back. Until that is done, only the kept bytes are handed out.
func (s *Space) quietHoles() (holes [][]byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.trimming = !s.closed && !s.active; s.trimming {
		for hole := range s.blocks.Holes() {
			if end := hole.Offset + hole.Size; end > keptBytes {
				holes = append(holes, s.bytes[max(hole.Offset, keptBytes):end])
			}
		}
	}
	return holes
}

// Close stops reuse, since the other end may still read what was sent last.
func (s *Space) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed = true; s.trimmer != nil {
		s.trimmer.Stop()
	}
}

// An Arena is the space of parcels for the broker.
type Arena struct {
	Space
	done *atomic.Uint64 // messages that the broker has finished with

	postedMu sync.Mutex
	posted   []postedBlock // oldest first
}

type postedBlock struct {
	alloc.Block
	message uint64
}

// NewArena returns an arena of bytes. The broker counts in done.
func NewArena(bytes []byte, memory *uses.Count, done *atomic.Uint64) *Arena {
	a := &Arena{done: done}
	a.Init(bytes, memory, a.freeFinished)
	return a
}

// FreeAfter frees b once the broker has finished with so many messages.
func (a *Arena) FreeAfter(b alloc.Block, message uint64) {
	if b.Size > 0 {
		a.postedMu.Lock()
		a.posted = append(a.posted, postedBlock{b, message})
		a.postedMu.Unlock()
	}
}

func (a *Arena) freeFinished() {
	a.postedMu.Lock()
	defer a.postedMu.Unlock()
	n := 0
	for ; n < len(a.posted) && a.posted[n].message <= a.done.Load(); n++ { // observe: arena
		a.Free(a.posted[n].Block)
	}
	if n > 0 {
		a.posted = slices.Delete(a.posted, 0, n)
	}
}
