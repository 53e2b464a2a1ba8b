package shm

import (
	"math/bits"
	"os"
	"sync"
)

const (
	// maxSpan is the largest mapping, 1 TiB.
	maxSpan = 1 << 40
	// quarantine is how many spans of a class are retired after one before it is reused, so that a
	// slice that only just went stale meets zeros and not someone else's data.
	quarantine = 8
)

// spanClass groups the address ranges that can stand in for each other. Lengths are powers of two,
// so that a program whose sizes keep changing still finds ranges to reuse.
type spanClass struct {
	length int
	prot   Protection
}

func classOf(size int, p Protection) spanClass {
	return spanClass{max(1<<bits.Len(uint(size-1)), os.Getpagesize()), p}
}

// spanQueues holds retired address ranges, oldest first.
type spanQueues struct {
	mu      sync.Mutex
	byClass map[spanClass][][]byte
}

var retired = spanQueues{byClass: map[spanClass][][]byte{}}

func (q *spanQueues) put(span []byte, p Protection) {
	q.mu.Lock()
	defer q.mu.Unlock()
	class := classOf(len(span), p)
	q.byClass[class] = append(q.byClass[class], span)
}

func (q *spanQueues) take(class spanClass) ([]byte, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	spans := q.byClass[class]
	if len(spans) <= quarantine {
		return nil, false
	}
	q.byClass[class] = spans[1:]
	return spans[0], true
}
