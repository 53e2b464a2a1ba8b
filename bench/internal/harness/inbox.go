//go:build linux

package harness

import (
	"encoding/binary"
	"fmt"
	"sync"
	"time"
)

// An inbox is the server's end of a oneway case.
type inbox struct {
	size     int
	pattern  []byte
	clock    *clock
	senders  []sender
	finished chan tally // one for each sender and phase
}

type sender struct {
	handled uint64 // messages so far, which is the next one's sequence number
	counted uint64 // of those, the ones in earlier phases

	mu        sync.Mutex
	latencies []time.Duration

	_ [128]byte // keeps senders off each other's cache lines
}

func newInbox(c Case) *inbox {
	return &inbox{
		size: c.Size, pattern: newPattern(c.Size), clock: systemClock(),
		senders: make([]sender, c.Conns()), finished: make(chan tally, c.Conns()),
	}
}

func (in *inbox) handle(message []byte) error {
	if err := checkBody(message, in.pattern, in.size); err != nil {
		return err
	}
	id := binary.LittleEndian.Uint64(message)
	conn, sequence := id>>connShift, id&(1<<connShift-1)
	if conn >= uint64(len(in.senders)) {
		return fmt.Errorf("%w: from caller %d of %d", ErrCorrupt, conn, len(in.senders))
	}
	s := &in.senders[conn]
	if sequence != s.handled {
		return fmt.Errorf("%w: number %d in place of %d", ErrCorrupt, sequence, s.handled)
	}
	s.handled++

	stamp := time.Duration(binary.LittleEndian.Uint64(message[8:]))
	if stamp == untimed {
		return nil
	}
	now := in.clock.now()
	s.mu.Lock()
	s.latencies = append(s.latencies, in.clock.latency(stamp.Abs(), now))
	s.mu.Unlock()
	if stamp < 0 {
		in.finished <- tally{Calls: int(s.handled - s.counted), End: now}
		s.counted = s.handled
	}
	return nil
}

// drain waits for every sender's last message of the phase.
func (in *inbox) drain() (total tally) {
	for range in.senders {
		t := <-in.finished
		total.Calls += t.Calls
		total.End = max(total.End, t.End)
	}
	return total
}

func (in *inbox) arm(p phase) {
	for i := range in.senders {
		s := &in.senders[i]
		s.mu.Lock()
		s.latencies = sampleBuffer(p.Samples)
		s.mu.Unlock()
	}
}

func (in *inbox) latencies() (all []time.Duration) {
	for i := range in.senders {
		s := &in.senders[i]
		s.mu.Lock()
		all = append(all, s.latencies...)
		s.mu.Unlock()
	}
	return all
}
