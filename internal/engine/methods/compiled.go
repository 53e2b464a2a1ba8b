package methods

import (
	"slices"
	"sync"
	"sync/atomic"
)

// compiled holds the descriptions that are part of this program. Most programs never need them, so they
// are indexed and read only on demand.
type compiled struct {
	mu      sync.Mutex
	list    []entry
	byToken atomic.Pointer[map[string]func() *Table] // nil if it is out of date
}

type entry struct{ descriptor, description string }

// Register gives b this program's own description of an interface, which no peer's overrides. Of several
// for one descriptor, the first that has a code names it.
func (b *Book) Register(descriptor, description string) {
	c, e := &b.compiled, entry{descriptor, description}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Contains(c.list, e) {
		c.list = append(c.list, e)
		c.byToken.Store(nil)
	}
}

// table returns that of an interface token, which may be nothingKnown.
func (c *compiled) table(token []byte) *Table {
	index := c.byToken.Load()
	if index == nil {
		index = c.index()
	}
	if read := (*index)[string(token)]; read != nil && token != nil {
		return read()
	}
	return nothingKnown
}

func (c *compiled) index() *map[string]func() *Table {
	c.mu.Lock()
	defer c.mu.Unlock()
	index := map[string]func() *Table{}
	for _, e := range c.list {
		empty := newTable(e.descriptor)
		earlier := index[empty.token]
		index[empty.token] = sync.OnceValue(func() *Table {
			t := empty
			if earlier != nil {
				t = earlier()
			}
			return t.with(parse(e.description).Methods, false)
		})
	}
	c.byToken.Store(&index)
	return &index
}
