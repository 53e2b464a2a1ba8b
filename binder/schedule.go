package binder

// schedule decides which calls may run. The dispatcher's lock guards it.
type schedule struct {
	limit    int
	running  int       // calls that have one of the limited places
	runnable callQueue // have a place or need none, and await a goroutine
	waiting  callQueue // await a place
	admitted int       // not finished
	started  uint64
	refusing bool      // the process is shutting down
	aborted  bool      // and has stopped waiting
	spare    *incoming // a stack, so that the one in the cache is used again
	spares   int
}

const maxSpareCalls = 64

// callQueue is first in, first out. A call is in one at most.
type callQueue struct {
	head, tail *incoming
}

func (q *callQueue) push(c *incoming) {
	if q.head == nil {
		q.head = c
	} else {
		q.tail.next = c
	}
	q.tail = c
}

func (q *callQueue) pop() *incoming {
	c := q.head
	if c != nil {
		q.head, c.next = c.next, nil
	}
	return c
}

// remove takes out the first call that matches.
func (q *callQueue) remove(matches func(*incoming) bool) *incoming {
	var before *incoming
	for c := q.head; c != nil; before, c = c, c.next {
		if !matches(c) {
			continue
		}
		if before == nil {
			return q.pop()
		}
		if before.next, c.next = c.next, nil; q.tail == c {
			q.tail = before
		}
		return c
	}
	return nil
}

func (d *dispatcher) newIncoming() *incoming {
	if c := d.spare; c != nil {
		d.spare, c.next = c.next, nil
		d.spares--
		return c
	}
	c := new(incoming)
	c.request.request, c.reply.reply = true, true
	return c
}

// admit queues a call that has been taken from a ring.
func (d *dispatcher) admit(c *incoming) {
	d.admitted++
	if d.refusing && c.refusal == nil && (!c.nested || !d.awaits(c.ctx.chain)) {
		c.refusal = errShuttingDown
	}
	if e := c.export; c.oneway && c.refusal == nil {
		if c.ordered = true; e.onewayBusy {
			e.oneway.push(c)
			d.publishLoad()
			return
		}
		e.onewayBusy = true
	}
	d.place(c)
}

// place finds c a place to run in, or queues it for one.
func (d *dispatcher) place(c *incoming) {
	switch {
	case c.refusal != nil || !needsWorker(c.code):
		d.runnable.push(c)
	case c.nested && d.running >= d.limit && d.borrow(c):
		d.runnable.push(c)
	case d.running < d.limit:
		d.running++
		c.placed = true
		d.runnable.push(c)
	default:
		d.waiting.push(c)
	}
	d.publishLoad()
}

// finish ends a call that has been served, and passes its place on.
func (d *dispatcher) finish(c *incoming) {
	d.admitted--
	if c.placed {
		d.running--
		if next := d.waiting.pop(); next != nil {
			d.place(next)
		}
	} else if c.loan.table != nil {
		d.repay(c)
	}
	if e := c.export; e != nil {
		if c.ordered {
			next := e.oneway.pop()
			if e.onewayBusy = next != nil; next != nil {
				d.place(next)
			}
		}
		e.calls--
		d.exports.settle(e)
	}
	if c.lane != nil {
		d.finishLaneCall(c)
	} else if !c.oneway {
		delete(d.brokered, c.id)
	}
	if c.callState = (callState{}); d.spares < maxSpareCalls {
		d.spare, c.next = c, d.spare
		d.spares++
	}
	d.publishLoad()
	d.session.madeProgress()
}

// publishLoad tells the broker's reports. Plain stores will do for that.
func (d *dispatcher) publishLoad() {
	status := d.session.status
	status.Running, status.Queued = uint32(d.running), uint32(max(d.admitted-d.running, 0))
}

// A loan is the place of an outgoing call, in which a call that it caused runs. The caller only waits
// meanwhile, so the limit on work holds, and recursion cannot deadlock.
type loan struct {
	table *callTable
	id    uint64
}

// tables yields every table of outgoing calls.
func (d *dispatcher) tables(yield func(*callTable) bool) {
	if !yield(&d.session.calls) {
		return
	}
	for _, l := range d.outLanes {
		if !yield(&l.table) {
			return
		}
	}
}

// findChain calls use, under its table's lock, on outgoing calls of chain until it returns true.
func (d *dispatcher) findChain(chain uint64, use func(*callTable, *pending) bool) (found bool) {
	for t := range d.tables {
		t.mu.Lock()
		for _, p := range t.calls {
			found = found || p.live && p.chain == chain && use(t, p)
		}
		t.mu.Unlock()
	}
	return found
}

func (d *dispatcher) awaits(chain uint64) bool {
	return d.findChain(chain, func(*callTable, *pending) bool { return true })
}

func (d *dispatcher) borrow(c *incoming) bool {
	return d.findChain(c.ctx.chain, func(t *callTable, p *pending) bool {
		if p.lent {
			return false
		}
		p.lent, c.loan = true, loan{t, p.id}
		return true
	})
}

// repay returns c's loan, and offers it to the next call of the same chain.
func (d *dispatcher) repay(c *incoming) {
	t := c.loan.table
	t.mu.Lock()
	if p := t.find(c.loan.id); p != nil {
		p.lent = false
	}
	t.mu.Unlock()
	if next := d.waiting.remove(func(other *incoming) bool { return other.nested && other.ctx.chain == c.ctx.chain }); next != nil {
		d.place(next)
	}
}

// refuseNewCalls begins a shutdown. What is in the rings was accepted, and still runs.
func (d *dispatcher) refuseNewCalls() {
	if !d.ended {
		d.drainRings()
	}
	d.refusing = true
	d.session.madeProgress()
}

// quiet reports whether a shutdown has no call left to wait for.
func (d *dispatcher) quiet() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	for t := range d.tables {
		if t.busy() {
			return false
		}
	}
	return (d.refusing || d.ended) && d.admitted == 0
}
