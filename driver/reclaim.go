package driver

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/linux"
)

const (
	// chunkSize is the unit in which a buffer's memory is given back: whole pages on every architecture.
	// The first chunk stays, so that small calls need no books and no timer.
	chunkSize = 64 << 10
	// minSpare is how much freed memory the broker may keep for reuse, if that is more than one buffer.
	minSpare = 16 << 20
	// A freed chunk is given back at the second sweep that finds it unused.
	reclaimEvery = time.Second
)

// A reclaimer gives the freed parts of receive buffers back to the kernel. The broker writes those pages
// first, so it is the broker that is charged for them. Faulting a page in costs many times the copy, so
// some are kept while calls keep coming.
type reclaimer struct {
	budget, spare int // in chunks
	users         map[*pages]struct{}
	due           time.Time // of the next sweep; zero while there are no users
}

// pages says which parts of one buffer take memory.
type pages struct {
	memory []byte
	chunks []chunk // up to the highest ever used
	spare  int
	freed  time.Time // when last
}

type chunk struct {
	blocks uint16 // live ones that overlap it
	spare  bool   // has none, and takes memory
	stale  bool   // was spare at the last sweep, and ever since
}

func newReclaimer(bufferSize int) reclaimer {
	return reclaimer{budget: max(bufferSize, minSpare) / chunkSize, users: map[*pages]struct{}{}}
}

// under returns the chunks that b overlaps, except the first of the buffer.
func (p *pages) under(b alloc.Block) []chunk {
	end := int(b.Offset+b.Size+chunkSize-1) / chunkSize
	if end <= 1 {
		return nil
	}
	for len(p.chunks) < end {
		p.chunks = append(p.chunks, chunk{})
	}
	return p.chunks[max(b.Offset/chunkSize, 1):end]
}

func (r *reclaimer) count(p *pages, spare int) {
	p.spare += spare
	r.spare += spare
}

// use is told of a block before it is written.
func (r *reclaimer) use(p *pages, b alloc.Block) {
	chunks := p.under(b)
	for i, c := range chunks {
		if chunks[i] = (chunk{blocks: c.blocks + 1}); c.spare {
			r.count(p, -1)
		}
	}
}

// free is told of a block that its receiver is done with.
func (r *reclaimer) free(p *pages, b alloc.Block, now time.Time) {
	chunks, before := p.under(b), p.spare
	for i := range chunks {
		if chunks[i].blocks--; chunks[i].blocks == 0 {
			chunks[i].spare = true
			r.count(p, 1)
		}
	}
	if p.spare == before {
		return
	}
	p.freed, r.users[p] = now, struct{}{}
	if r.due.IsZero() {
		r.due = now.Add(reclaimEvery)
	}
	for r.spare > r.budget {
		r.forget(r.leastRecent())
	}
}

func (r *reclaimer) leastRecent() (oldest *pages) {
	for p := range r.users {
		if oldest == nil || p.freed.Before(oldest.freed) {
			oldest = p
		}
	}
	return oldest
}

// forget gives back all that p has spare.
func (r *reclaimer) forget(p *pages) {
	r.punch(p, func(c chunk) bool { return c.spare })
	if delete(r.users, p); len(r.users) == 0 {
		r.due = time.Time{}
	}
}

// sweep gives back what has not been used since the last sweep, if one is due.
func (r *reclaimer) sweep(now time.Time) {
	if r.due.IsZero() || now.Before(r.due) {
		return
	}
	r.due = now.Add(reclaimEvery)
	for p := range r.users {
		r.punch(p, func(c chunk) bool { return c.stale })
		for i, c := range p.chunks {
			p.chunks[i].stale = c.spare
		}
		if p.spare == 0 {
			r.forget(p)
		}
	}
}

// punch gives back each run of chosen chunks. It takes the file's lock, which only a writer could hold
// for long: so it is safe for a buffer, and would not be for an arena.
func (r *reclaimer) punch(p *pages, chosen func(chunk) bool) {
	for start := 0; start < len(p.chunks); start++ {
		end := start
		for end < len(p.chunks) && chosen(p.chunks[end]) {
			end++
		}
		if end > start {
			_ = unix.Madvise(p.memory[start*chunkSize:end*chunkSize], linux.MADV_REMOVE) // a sealed buffer refuses
			clear(p.chunks[start:end])
			r.count(p, start-end)
			start = end
		}
	}
}
