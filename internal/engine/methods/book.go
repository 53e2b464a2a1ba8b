package methods

import (
	"context"
	"crypto/sha256"
	"maps"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// The most tables that a book keeps. None is ever dropped, which bounds the names over all time.
	maxInterfaces, maxUnshared = 512, 256

	// patience is how long an object has to describe itself.
	patience = time.Second
	// New proxies are asked at this rate, so that a stream of them costs few calls.
	askBurst, askEvery = 64, 100 * time.Millisecond
	// A proxy that has made so many calls without a name is worth a question in any case.
	longLived = 16
)

// A Source is another process's object.
type Source interface {
	// Description returns "" for an object that has none, and an error if a later try may succeed.
	Description(ctx context.Context) (string, error)
	Descriptor(ctx context.Context) (string, error)
}

// A Book is what a client knows of interfaces, and has learned from the objects that it calls. The zero
// value is ready, and its methods may run at the same time.
type Book struct {
	compiled compiled
	// shared holds a table for each interface token that this process has written and an object has
	// confirmed. It names the calls to all objects of that interface. It is copied on write.
	shared atomic.Pointer[map[string]*Table]

	mu sync.Mutex
	// unshared holds the tables of objects that are called without their token, by their contents' hash.
	unshared map[[sha256.Size]byte]*Table
	// Two rations, so that objects that have nothing to say cannot keep a new interface from being learned.
	forNewTokens, forOthers ration
}

// A Proxy is what a book knows of one object. The zero value is ready.
type Proxy struct {
	table atomic.Pointer[Table] // once the object has answered

	// The book's lock guards the rest.
	asking  chan struct{} // is closed when the question is over
	failed  bool
	unnamed int // calls since the last question
}

// A Call is an outgoing call.
type Call struct {
	Request []byte
	Code    uint32
	Oneway  bool
	To      Source
	// Lifetime ends a question, which may outlast the call.
	Lifetime context.Context
}

var nothingKnown = new(Table)

// Find returns the table for a call to p. If that lacks the code, it may ask the object, on another
// goroutine. A two-way call then waits for the answer, unless the object has failed to give one before.
func (b *Book) Find(ctx context.Context, p *Proxy, c Call) *Table {
	token := tokenOf(c.Request)
	if t := b.compiled.table(token); t.has(c.Code) {
		return t
	}
	t, settled := b.lookUp(p, token, c.Code)
	if settled {
		return t
	}
	if answered := b.inquire(p, c, token, token != nil && t == nothingKnown); answered != nil && !c.Oneway {
		select {
		case <-answered:
		case <-ctx.Done():
		}
	}
	t, _ = b.lookUp(p, token, c.Code)
	return t
}

func (b *Book) interfaces() map[string]*Table {
	if all := b.shared.Load(); all != nil {
		return *all
	}
	return nil
}

// lookUp also reports whether there is nothing more to learn.
func (b *Book) lookUp(p *Proxy, token []byte, code uint32) (t *Table, settled bool) {
	if t = b.interfaces()[string(token)]; t == nil {
		t = nothingKnown
	}
	if t.has(code) {
		return t, true
	}
	if answer := p.table.Load(); answer != nil {
		return answer, true
	}
	return t, false
}

// inquire starts a question if one is due, and returns what is worth waiting for, or nil.
func (b *Book) inquire(p *Proxy, c Call, token []byte, isNew bool) <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	allowance := &b.forOthers
	if isNew {
		allowance = &b.forNewTokens
	}
	if p.asking == nil && p.table.Load() == nil {
		if p.unnamed++; p.unnamed >= longLived || !p.failed && allowance.take(time.Now()) {
			p.asking, p.unnamed = make(chan struct{}), 0
			go b.ask(c.Lifetime, p, c.To, string(token))
		}
	}
	if p.failed {
		return nil
	}
	return p.asking
}

func (b *Book) ask(ctx context.Context, p *Proxy, source Source, token string) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	text, err := source.Description(ctx)
	d := parse(text)
	if err == nil && d.Descriptor == "" {
		d.Descriptor, err = source.Descriptor(ctx)
	}
	sum := sha256.Sum256([]byte(d.Descriptor + "\x00" + text))
	b.mu.Lock()
	defer b.mu.Unlock()
	if p.failed = err != nil; err == nil {
		p.table.Store(b.learn(d, sum, token))
	}
	close(p.asking)
	p.asking = nil
}

// learn needs the lock.
func (b *Book) learn(d description, sum [sha256.Size]byte, token string) *Table {
	if !isName(d.Descriptor) {
		return nothingKnown
	}
	t := newTable(d.Descriptor)
	if t.token == token {
		return b.share(t, d.Methods)
	}
	if known := b.unshared[sum]; known != nil {
		return known
	}
	if len(b.unshared) == maxUnshared {
		return nothingKnown
	}
	if b.unshared == nil {
		b.unshared = map[[sha256.Size]byte]*Table{}
	}
	b.unshared[sum] = t.with(d.Methods, true)
	return b.unshared[sum]
}

// share adds methods to an interface, which a newer server may have more of. A code keeps its first name.
func (b *Book) share(t *Table, list []method) *Table {
	all := b.interfaces()
	known := all[t.token]
	switch {
	case known != nil:
		t = known
	case len(all) == maxInterfaces:
		return nothingKnown
	}
	if t = t.with(list, true); t != known {
		next := map[string]*Table{}
		maps.Copy(next, all)
		next[t.token] = t
		b.shared.Store(&next)
	}
	return t
}

// A ration allows askBurst questions at once, and one more for each askEvery that passes.
type ration struct{ full time.Time }

func (r *ration) take(now time.Time) bool {
	owed := max(r.full.Sub(now), 0) + askEvery
	if owed > askBurst*askEvery {
		return false
	}
	r.full = now.Add(owed)
	return true
}
