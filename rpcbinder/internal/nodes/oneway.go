package nodes

// The limits on a session's oneway calls that wait for their turn.
const (
	MaxHeld      = 10_000
	MaxHeldBytes = 64 << 20
)

// A line is the oneway calls to one of our objects. They may arrive in any order, on any connection.
type line[C any] struct {
	running bool
	held    map[uint64]heldCall[C]
}

type heldCall[C any] struct {
	call C
	cost int
}

type load struct{ calls, bytes, running int }

func (l *line[C]) appendHeld(calls []C) []C {
	if l != nil {
		for _, h := range l.held {
			calls = append(calls, h.call)
		}
		l.held = nil
	}
	return calls
}

// Stamp returns the number for the next oneway call to a peer's object.
func (t *Table[P, C]) Stamp(n *Node[P, C]) uint64 {
	n.number++
	return n.number - 1
}

// A Turn is what becomes of a oneway call that has arrived.
type Turn int

// The turns.
const (
	Run      Turn = iota // now; Next follows
	Held                 // Next will return it
	Stale                // its number has been used
	Wait                 // there is no room to hold it; offer it again after some other call's Next
	Overflow             // there is no room, and nothing runs that would make any
)

// MayBeEarly reports whether a oneway call that has the expected number could instead be the first to arrive
// from a holder that has started again from 0, and uses so many connections in turn.
func (n *Node[P, C]) MayBeEarly(number uint64, connections int) bool {
	return n.justResent && number == n.number && number > 0 && number < uint64(connections) && !n.line.running
}

// Offer decides on a oneway call to our object n. Holding it would cost so many bytes.
func (t *Table[P, C]) Offer(n *Node[P, C], number uint64, call C, cost int) Turn {
	if n.line == nil {
		n.line = new(line[C])
	}
	l := n.line
	if number < n.number && (number == 0 || n.resent) { // the holder has started again
		if l.running {
			return Wait
		}
		n.number = 0
	}
	_, repeated := l.held[number]
	switch {
	case !l.running && number == n.number:
		n.number, l.running, n.justResent = number+1, true, false
		t.held.running++
		return Run
	case repeated || number < n.number:
		return Stale
	case t.held.calls == 0 || t.held.calls+1 < MaxHeld && t.held.bytes+cost <= MaxHeldBytes:
		if l.held == nil {
			l.held = map[uint64]heldCall[C]{}
		}
		l.held[number] = heldCall[C]{call, cost}
		t.held.calls++
		t.held.bytes += cost
		return Held
	case t.held.running > 0:
		return Wait
	}
	return Overflow
}

// Next follows a oneway call that has run, and returns the held one whose turn it is, if there is one.
func (t *Table[P, C]) Next(n *Node[P, C]) (call C, ok bool) {
	l := n.line
	h, ok := l.held[n.number]
	if l.running = ok; !ok {
		t.held.running--
		return call, false
	}
	if delete(l.held, n.number); len(l.held) == 0 {
		l.held = nil
	}
	n.number++
	t.held.calls--
	t.held.bytes -= h.cost
	return h.call, true
}
