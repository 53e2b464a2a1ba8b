package object

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/engine/fault"
)

// A Life is whether a proxy can be called, and who waits to hear that it cannot. Its methods may run at
// the same time.
type Life struct {
	Group *Group // set before use

	err atomic.Pointer[error]

	// The group's lock guards these.
	watch *watch
	ends  map[*func()]struct{}
}

// A Group is the proxies of one connection.
type Group struct {
	// AdmitLink returns why the group may not have so many links, if it may not.
	AdmitLink func(links int) error

	mu    sync.Mutex
	links int
}

// Bound is the memory of a parcel that is to leave by one connection.
type Bound interface {
	// Proxies returns the only proxies that can go in it.
	Proxies() *Group
}

type watch struct {
	pin     *Object // keeps it from the collector while anyone waits
	dead    chan struct{}
	links   map[*func()]struct{}
	holders func()
}

// Err returns why the proxy can no longer be called, or nil.
func (l *Life) Err() error {
	if err := l.err.Load(); err != nil {
		return *err
	}
	return nil
}

// End records why the proxy can no longer be called. The first reason stays, but for a release.
func (l *Life) End(why error) {
	l.Group.mu.Lock()
	defer l.Group.mu.Unlock()
	if l.Err() == nil || errors.Is(why, fault.ErrReleased) {
		l.err.Store(&why)
	}
	for f := range l.ends {
		go (*f)()
	}
	l.ends = nil
	w := l.watch
	if w == nil {
		return
	}
	l.watch = nil
	l.Group.links -= len(w.links)
	if w.dead != nil {
		close(w.dead)
	}
	if fault.IsDeath(why) {
		for f := range w.links {
			go (*f)()
		}
	}
}

// OnEnd runs f on a goroutine of its own when the life ends, for whatever reason; at once if it has.
// Unlike a link it counts against no quota, and does not keep the proxy alive.
func (l *Life) OnEnd(f func()) (stop func()) {
	l.Group.mu.Lock()
	defer l.Group.mu.Unlock()
	if l.ends == nil {
		l.ends = map[*func()]struct{}{}
	}
	if l.Err() == nil {
		l.ends[&f] = struct{}{}
	} else {
		go f()
	}
	return func() {
		l.Group.mu.Lock()
		defer l.Group.mu.Unlock()
		delete(l.ends, &f)
	}
}

// watched needs the lock, and a life that has not ended.
func (l *Life) watched(o *Object) *watch {
	if l.watch == nil {
		l.watch = &watch{pin: o, links: map[*func()]struct{}{}}
	}
	return l.watch
}

// Dead returns a channel that End closes, or nil if it is too late. It keeps o, the proxy, alive.
func (l *Life) Dead(o *Object) <-chan struct{} {
	l.Group.mu.Lock()
	defer l.Group.mu.Unlock()
	if l.Err() != nil {
		return nil
	}
	w := l.watched(o)
	if w.dead == nil {
		w.dead = make(chan struct{})
	}
	return w.dead
}

// Link runs f on a goroutine of its own if the life ends, or has ended, by a death. It keeps o alive.
func (l *Life) Link(o *Object, f func()) (unlink func(), err error) {
	g := l.Group
	g.mu.Lock()
	defer g.mu.Unlock()
	if err = l.Err(); fault.IsDeath(err) {
		go f()
		return func() {}, nil
	}
	if err == nil {
		err = g.AdmitLink(g.links + 1)
	}
	if err != nil {
		return nil, err
	}
	l.watched(o).links[&f] = struct{}{}
	g.links++
	return func() { l.unlink(&f) }, nil
}

func (l *Life) unlink(link *func()) {
	l.Group.mu.Lock()
	defer l.Group.mu.Unlock()
	w := l.watch
	if w == nil {
		return
	}
	l.Group.links -= len(w.links)
	delete(w.links, link)
	l.Group.links += len(w.links)
	if len(w.links) == 0 && w.dead == nil && w.holders == nil {
		l.watch = nil
	}
}

// SetHoldersWatch keeps changed, and o alive, until the life ends.
func (l *Life) SetHoldersWatch(o *Object, changed func()) {
	l.Group.mu.Lock()
	defer l.Group.mu.Unlock()
	if l.Err() == nil {
		l.watched(o).holders = changed
	}
}

// HoldersWatch returns what SetHoldersWatch keeps, or nil.
func (l *Life) HoldersWatch() func() {
	l.Group.mu.Lock()
	defer l.Group.mu.Unlock()
	if l.watch == nil {
		return nil
	}
	return l.watch.holders
}
