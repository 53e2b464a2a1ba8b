// Package uses frees a shared thing when its last user lets go.
package uses

import "sync/atomic"

// A Count is the number of users of one thing. Its methods may run at the same time, after Start.
type Count struct {
	users atomic.Int64
	free  func()
}

// Start makes the caller the first user. The last one's Release runs free.
func (c *Count) Start(free func()) {
	c.free = free
	c.users.Store(1)
}

// Hold adds a user, for a caller that knows there is one already.
func (c *Count) Hold() { c.users.Add(1) }

// TryHold adds a user, unless it is too late.
func (c *Count) TryHold() bool {
	for n := c.users.Load(); n > 0; n = c.users.Load() {
		if c.users.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

// Release takes a user away.
func (c *Count) Release() {
	if c.users.Add(-1) == 0 {
		c.free()
	}
}
