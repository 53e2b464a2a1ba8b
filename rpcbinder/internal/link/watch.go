package link

// A queue is what the watcher has read and Receive has not yet taken.
type queue struct {
	list   []*Message
	cost   int
	readOn bool // past the last
}

func (q *queue) full() bool { return len(q.list) > 0 && (!q.readOn || q.cost >= maxAhead) }

func (q *queue) push(m *Message, readOn bool) {
	q.list, q.cost, q.readOn = append(q.list, m), q.cost+m.Cost(), readOn
}

func (q *queue) pop() *Message {
	m := q.list[0]
	if q.list[0], q.list, q.cost = nil, q.list[1:], q.cost-m.Cost(); len(q.list) == 0 {
		q.list = nil
	}
	return m
}

// Watch starts the watcher now, unless somebody is reading.
func (c *Conn) Watch() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watch()
}

func (c *Conn) watch() {
	if c.reading || c.watching || c.err != nil || c.ahead.full() {
		return
	}
	c.reading, c.watching, c.wanted = true, true, false
	c.turns++
	go func() {
		m, err := c.endRead(c.read())
		readOn := err == nil && c.events.Watched() && m.Oneway
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.watching = false; err == nil {
			c.ahead.push(m, readOn)
			c.arm()
		}
		if !c.wanted {
			c.watch()
		}
		select {
		case c.watched <- struct{}{}:
		default:
		}
	}()
}

// fromWatcher needs the lock, which it gives up while it waits.
func (c *Conn) fromWatcher(done <-chan struct{}) (*Message, error) {
	for c.wanted = true; len(c.ahead.list) == 0; {
		if !c.watching {
			return nil, c.err
		}
		c.mu.Unlock()
		select {
		case <-c.watched:
			c.mu.Lock()
		case <-done:
			c.mu.Lock()
			return nil, ErrInterrupted
		}
	}
	c.turns++
	c.arm()
	return c.ahead.pop(), nil
}
