package router

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/intent/internal/intentaidl"
)

const (
	defaultQueue  = 1024
	maxQueueBytes = 4 << 20
	maxUserBytes  = 128 << 20 // in the queues of all of one user's receivers
)

// A broadcast is shared by the queues that it is in, and never changes.
type broadcast struct {
	intent intentaidl.Intent
	sender binder.Identity
	size   int
}

// queues is what all receivers' queues share. One lock gives all broadcasts one order.
type queues struct {
	mu        sync.Mutex
	userBytes map[uint32]int
}

// A queue holds the broadcasts that one receiver has yet to get. It drops the oldest, so there is
// always a later one to bring the news of that.
type queue struct {
	all        *queues
	subscriber intentaidl.SubscriberProxy
	uid        uint32
	limit      int
	ctx        context.Context
	cancel     context.CancelFunc

	// all.mu guards the rest.
	waiting  []*broadcast
	bytes    int
	missed   int64
	draining bool // a goroutine is working through waiting
	stopped  bool
}

func (all *queues) open(subscriber intentaidl.SubscriberProxy, uid uint32, limit int) *queue {
	q := &queue{all: all, subscriber: subscriber, uid: uid, limit: cmp.Or(limit, defaultQueue)}
	q.ctx, q.cancel = context.WithCancel(context.Background())
	return q
}

func (all *queues) add(to []*receiver, b *broadcast) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, r := range to {
		r.queue.addLocked(b)
	}
}

func (q *queue) addLocked(b *broadcast) {
	if q.stopped {
		return
	}
	for len(q.waiting) >= q.limit ||
		len(q.waiting) > 0 && (q.bytes+b.size > maxQueueBytes || q.all.userBytes[q.uid]+b.size > maxUserBytes) {
		q.takeLocked()
		q.missed++
	}
	q.waiting = append(q.waiting, b)
	q.chargeLocked(b.size)
	if !q.draining {
		q.draining = true
		go q.drain()
	}
}

func (q *queue) takeLocked() *broadcast {
	b := q.waiting[0]
	q.waiting[0], q.waiting = nil, q.waiting[1:]
	q.chargeLocked(-b.size)
	return b
}

func (q *queue) chargeLocked(bytes int) {
	if q.all.userBytes == nil {
		q.all.userBytes = map[uint32]int{}
	}
	q.bytes += bytes
	if q.all.userBytes[q.uid] += bytes; q.all.userBytes[q.uid] == 0 {
		delete(q.all.userBytes, q.uid)
	}
}

func (q *queue) drain() {
	var undelivered int64
	for {
		q.all.mu.Lock()
		if q.missed += undelivered; len(q.waiting) == 0 {
			q.waiting, q.draining = nil, false
			q.all.mu.Unlock()
			return
		}
		b, missed := q.takeLocked(), q.missed
		q.missed, undelivered = 0, 0
		q.all.mu.Unlock()

		err := q.subscriber.Deliver(q.ctx, b.intent, b.sender, missed)
		if _, handled := errors.AsType[*binder.Exception](err); err != nil && !handled {
			undelivered = missed + 1
		}
	}
}

// close drops what waits, and gives up on a delivery that is under way.
func (q *queue) close() {
	q.cancel()
	q.all.mu.Lock()
	defer q.all.mu.Unlock()
	for q.stopped = true; len(q.waiting) > 0; {
		q.takeLocked()
	}
}
