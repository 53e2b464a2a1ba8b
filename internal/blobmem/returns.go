package blobmem

import "slices"

// A Borrower lends regions to a peer without return pipes, and holds a reference for each loan. The
// pool calls it from any goroutine, with no lock of this package held, so it may call Release. It
// must be comparable, and must not hold its own lock while it calls a [Pool] or [Blob.Lend].
type Borrower interface {
	// Collect releases the regions that have come back.
	Collect()
	// Await asks it to do so promptly from now on, without another Collect.
	Await()
	// Forget withdraws from the peer a region that is being destroyed.
	Forget(*Region)
}

func anyRegion(*Region) bool { return true }

// collect takes back those of the chosen regions that have been returned. Until somebody waits, the
// pool finds returns only by looking, so that a hand-over wakes no goroutine.
func (p *Pool) collect(chosen func(*Region) bool) {
	var few [8]Borrower
	p.mu.Lock()
	p.pollPipes(chosen)
	borrowers := p.borrowers(few[:0], chosen)
	p.mu.Unlock()
	for _, b := range borrowers {
		b.Collect()
	}
}

// await arranges for the chosen regions to come back as soon as they are returned.
func (p *Pool) await(chosen func(*Region) bool) {
	p.mu.Lock()
	for _, r := range p.regions {
		if r.refs == 0 && r.returned != nil && chosen(r) {
			r.returned.watch(p.pipeHungUp)
		}
	}
	borrowers := p.borrowers(nil, chosen)
	p.mu.Unlock()
	for _, b := range borrowers {
		b.Await()
		b.Collect() // what came back before the peer knew
	}
}

func (p *Pool) pipeHungUp() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pollPipes(anyRegion)
}

// The methods below are called with the lock held.

func (p *Pool) pollPipes(chosen func(*Region) bool) {
	for _, r := range p.regions {
		if r.refs == 0 && r.returned != nil && chosen(r) && r.returned.happened() {
			r.returned.close()
			r.returned = nil
			p.touch(r)
		}
	}
}

// borrowers appends, once each, those that may have a loan of a chosen region.
func (p *Pool) borrowers(all []Borrower, chosen func(*Region) bool) []Borrower {
	for _, r := range p.regions {
		if r.refs == 0 || !chosen(r) {
			continue
		}
		for _, b := range r.borrowers {
			if !slices.Contains(all, b) {
				all = append(all, b)
			}
		}
	}
	return all
}

// touch tells whoever wants r back that it has changed hands: it may be idle, or need awaiting anew.
func (p *Pool) touch(r *Region) {
	p.wake()
	switch {
	case !p.closed:
		p.noteUse(r)
	case r.refs > 0 && len(r.borrowers) > 0:
		go p.await(func(other *Region) bool { return other == r })
	}
}

func (p *Pool) wake() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}
