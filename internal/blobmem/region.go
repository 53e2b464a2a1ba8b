package blobmem

import (
	"slices"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/shm"
)

// A Region is one piece of a pool's memory, fully allocated. It serves a single recipient for life,
// because a process that was once given it can keep it mapped. One for recipient 0 serves nobody: it
// never leaves this process.
//
// Its methods are safe for concurrent use, and never call a [Borrower] on the caller's goroutine. All
// but RemoveBorrower need a reference.
type Region struct {
	pool      *Pool
	recipient Recipient
	size      int
	memory    *shm.Region
	mapping   *shm.Mapping

	// The pool's lock guards the rest.
	refs      int
	held      bool // a blob has one of the references
	retired   bool // is destroyed when the last goes
	used      tick // when a reference was last taken or dropped
	borrowers []Borrower

	// The pipes are made when Descriptors needs them.
	life        [2]int  // the read and write ends, or -1
	returned    *hangup // the return pipe's read end, until it hangs up
	returnWrite int     // its write end, until the last reference goes; else -1
}

func newRegion(p *Pool, to Recipient, size int) *Region {
	return &Region{pool: p, recipient: to, size: size, life: [2]int{-1, -1}, returnWrite: -1}
}

// create gives the region its memory, which takes too long to hold the pool's lock for.
func (r *Region) create() (err error) {
	if r.memory, err = createRegion(poolName, r.size); err != nil {
		return err
	}
	if r.mapping, err = r.memory.Map(shm.ReadWrite); err != nil {
		return err
	}
	if err = r.memory.SealFutureWrites(); err != nil { // first, or a sandbox without it would allocate in vain
		return err
	}
	if err = allocate(r.memory, r.mapping); err != nil {
		return err
	}
	return r.memory.Finalize()
}

// Bytes returns the whole region, which may be longer than was asked for.
func (r *Region) Bytes() []byte { return r.mapping.Bytes() }

// FD returns the descriptor for [MapBorrowed], which the region still owns.
func (r *Region) FD() int { return r.memory.FD() }

func (r *Region) idle() bool { return r.refs == 0 && r.returned == nil }

func (r *Region) hold() {
	r.pool.mu.Lock()
	r.refs++
	r.pool.mu.Unlock()
}

// Release drops one reference. With none left and no return pipe open, the region is idle.
func (r *Region) Release() { r.release(false) }

// Retire keeps the region from being reused, for a Borrower that gives up on a loan.
func (r *Region) Retire() {
	r.pool.mu.Lock()
	defer r.pool.mu.Unlock()
	r.retired = true
}

// A heldRegion is a Region as the memory of a Pooled blob in its sender.
type heldRegion Region

func (h *heldRegion) End() { (*Region)(h).release(true) }

func (r *Region) release(ofBlob bool) {
	p := r.pool
	p.mu.Lock()
	if r.refs == 0 {
		p.mu.Unlock()
		panic("blob: a pool region was released more often than it was held")
	}
	r.held = r.held && !ofBlob
	if r.refs--; r.refs == 0 && r.returnWrite >= 0 {
		fdpass.CloseAll([]int{r.returnWrite})
		r.returnWrite = -1
	}
	p.touch(r)
	last, borrowed := (p.closed || r.retired) && r.refs == 0, len(r.borrowers) > 0
	if last {
		p.remove(r)
	}
	p.mu.Unlock()
	switch {
	case last && borrowed:
		go r.destroy() // the caller may be a Borrower that holds its own lock
	case last:
		r.destroy()
	}
}

// Descriptors returns the three descriptors of a Pooled [Handover], which the caller owns. The region
// stays lent until every copy of the second is closed.
func (r *Region) Descriptors() ([]int, error) {
	r.pool.mu.Lock()
	defer r.pool.mu.Unlock()
	var err error
	if r.life[0] < 0 {
		if r.life[0], r.life[1], err = newPipe(); err != nil {
			return nil, err
		}
	}
	if r.returned == nil {
		var readEnd int
		if readEnd, r.returnWrite, err = newPipe(); err != nil {
			return nil, err
		}
		r.returned = &hangup{fd: readEnd}
	}
	return duplicate(r.FD(), r.returnWrite, r.life[0])
}

// AddBorrower says that b lends the region to a peer. Adding it again only makes a pool that is
// waiting for the region call Await again.
func (r *Region) AddBorrower(b Borrower) {
	r.pool.mu.Lock()
	defer r.pool.mu.Unlock()
	if !slices.Contains(r.borrowers, b) {
		r.borrowers = append(r.borrowers, b)
	}
	r.pool.touch(r)
}

// RemoveBorrower undoes AddBorrower. A call to b that is already under way may still arrive.
func (r *Region) RemoveBorrower(b Borrower) {
	r.pool.mu.Lock()
	defer r.pool.mu.Unlock()
	r.borrowers = slices.DeleteFunc(r.borrowers, func(other Borrower) bool { return other == b })
}

// destroy ends a region that has left its pool. A receiver that is still reading keeps the memory.
func (r *Region) destroy() {
	r.pool.mu.Lock()
	borrowers := r.borrowers
	r.borrowers = nil
	r.pool.mu.Unlock()
	for _, b := range borrowers {
		b.Forget(r)
	}
	if r.returned != nil {
		r.returned.close()
	}
	fdpass.CloseAll(r.life[:])
	if r.mapping != nil {
		_ = r.mapping.Retire() // on failure the memory stays mapped, which is safe
	}
	if r.memory != nil {
		_ = r.memory.Close()
	}
}

func destroyAll(regions []*Region) {
	for _, r := range regions {
		r.destroy()
	}
}
