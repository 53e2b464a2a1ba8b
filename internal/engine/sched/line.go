package sched

import "sync"

// A Line runs one object's oneway calls one at a time, in the order admitted. The zero value is ready.
type Line struct {
	mu     sync.Mutex
	busy   bool
	behind queue
}

// enter reports whether it is t's turn at once.
func (l *Line) enter(t *Ticket) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.busy {
		l.behind.push(t)
		return false
	}
	l.busy = true
	return true
}

// leave ends a turn, and returns whose turn it is now.
func (l *Line) leave() *Ticket {
	l.mu.Lock()
	defer l.mu.Unlock()
	next := l.behind.pop()
	l.busy = next != nil
	return next
}

// queue is first in, first out. A ticket is in one at most.
type queue struct{ head, tail *Ticket }

func (q *queue) push(t *Ticket) {
	if q.head == nil {
		q.head = t
	} else {
		q.tail.next = t
	}
	q.tail = t
}

func (q *queue) pop() *Ticket { return q.remove(func(*Ticket) bool { return true }) }

// remove takes out the first ticket that matches.
func (q *queue) remove(matches func(*Ticket) bool) *Ticket {
	var before *Ticket
	for link := &q.head; *link != nil; before, link = *link, &(*link).next {
		if t := *link; matches(t) {
			if *link, t.next = t.next, nil; q.tail == t {
				q.tail = before
			}
			return t
		}
	}
	return nil
}
