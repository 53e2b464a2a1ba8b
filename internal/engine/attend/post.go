package attend

import (
	"slices"
	"sync/atomic"

	"github.com/gobinder/gobinder/ringbuf"
)

const (
	// postSize bounds what one sleep costs: the kernel looks up a page for every ring, every time.
	postSize = 16
	// Two sleepers let one run a handler while the other stands by, with no hand-over.
	maxSleepers = 2
)

// A post is the sources that one sleep watches. They never change.
type post struct {
	sources []*Source
	rings   []*ringbuf.Consumer
	alarm   Alarm

	// The crew's lock guards these, but anyone may read cold.
	cold     atomic.Bool // its rings are armed and it has a sleeper, so lookers pass it over
	armed    bool        // some of its rings may be
	sleepers int
}

// Add has the crew read s.
func (c *Crew) Add(s *Source) {
	c.replace(func(p *post) bool { return len(p.sources) < postSize }, func(list []*Source) []*Source {
		return append(list, s)
	})
}

// Remove undoes Add. A call of s.Take may still follow.
func (c *Crew) Remove(s *Source) {
	c.replace(func(p *post) bool { return slices.Contains(p.sources, s) }, func(list []*Source) []*Source {
		return slices.DeleteFunc(list, func(other *Source) bool { return other == s })
	})
}

// replace changes the sources of the first post that is chosen, or else of a new one.
func (c *Crew) replace(chosen func(*post) bool, change func([]*Source) []*Source) {
	c.mu.Lock()
	defer c.mu.Unlock()
	posts, old := slices.Clone(*c.posts.Load()), new(post)
	if i := slices.IndexFunc(posts, chosen); i >= 0 {
		old = posts[i]
		posts = slices.Delete(posts, i, i+1)
	}
	p := &post{sources: change(slices.Clone(old.sources)), alarm: c.machine.NewAlarm(), armed: true}
	for _, s := range p.sources {
		p.rings = append(p.rings, s.Ring)
	}
	if len(p.sources) > 0 {
		posts = append(posts, p)
	}
	c.posts.Store(&posts)
	c.allHot.Store(false)
	for range old.sleepers {
		old.alarm.Wake()
	}
	if old.sleepers == 0 && len(p.sources) > 0 {
		c.summon()
	}
}

// heat disarms every ring, which spares senders a system call while a looker is about.
func (c *Crew) heat() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range *c.posts.Load() {
		if p.armed {
			for _, ring := range p.rings {
				ring.Disarm()
			}
			p.armed = false
			p.cold.Store(false)
		}
	}
	c.allHot.Store(true)
}

// cool leaves the rings to sleepers, unless a job waits, and starts those that are missing. If own is
// not nil, the caller will be one of them. It needs the lock.
func (c *Crew) cool(own *shift) bool {
	posts := *c.posts.Load()
	c.allHot.Store(false)
	for _, p := range posts {
		if !p.cold.Load() {
			p.armed = true
			for _, ring := range p.rings {
				ring.Arm()
			}
		}
	}
	if c.pending(nil) {
		return false
	}
	for _, p := range posts {
		p.cold.Store(true)
		switch {
		case p.sleepers > 0:
		case own != nil && own.post == nil:
			*own = p.enlist()
		default:
			s := p.enlist()
			c.workers.Go(func() { c.work(s) })
		}
	}
	for _, p := range posts {
		if own != nil && own.post == nil && p.sleepers < maxSleepers {
			*own = p.enlist()
		}
	}
	return true
}

// A shift is one sleep at a post.
type shift struct {
	post   *post
	ticket uint32
}

// enlist counts one more sleeper. It needs the crew's lock.
func (p *post) enlist() shift {
	p.sleepers++
	for _, s := range p.sources {
		s.Memory.Hold() // the kernel finds a sleeper by the page of its futex
	}
	return shift{p, p.alarm.Ticket()}
}

// sleep serves a shift, and returns as a looker.
func (c *Crew) sleep(s shift) {
	p := s.post
	p.alarm.Sleep(s.ticket, p.rings...)
	c.mu.Lock()
	p.sleepers--
	posts := *c.posts.Load()
	replaced := !slices.Contains(posts, p)
	for _, other := range posts {
		// One who slept at a post that has been replaced may have taken the wake-up meant for the new one.
		if other == p || replaced {
			other.cold.Store(false)
		}
	}
	c.lookers.Add(1)
	c.mu.Unlock()
	for _, s := range p.sources {
		s.Memory.Release()
	}
}
