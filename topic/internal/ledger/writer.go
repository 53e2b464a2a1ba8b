package ledger

import (
	"cmp"
	"slices"
)

// A Store makes and frees the memory of buffers.
type Store interface {
	// Make returns size bytes.
	Make(id uint64, size int) ([]byte, error)
	Drop(id uint64)
}

// A Buffer is borrowed, holds a frame, or is free. No id is used twice.
type Buffer struct {
	ID     uint64
	Memory []byte

	seq     uint64 // of its frame
	era     uint64
	claimed bool // within one sweep
	unused  bool // since the last Trim
}

// A Member is a subscriber as the publisher knows it.
type Member struct {
	Delivery
	Start uint64 // the frame before its first
	// Stalled is set while it has yet to be told of some buffer. A lossless queue then has no room, so
	// that no frame is published that it might never be able to read.
	Stalled bool

	claims   *Claims
	answered uint64
}

func (m *Member) taken() uint64 { return max(m.Start, m.claims.taken.Load()) }

// Asleep reports, once for each request, that m wants to be rung. Call it after Publish.
func (m *Member) Asleep() bool { return asked(&m.claims.frameAsks, &m.answered) } // observe: sleeper

// A Writer is the publisher's side. Its caller keeps to the limits on members and borrowed buffers.
type Writer struct {
	limits  Limits
	board   *Board
	store   Store
	members []*Member

	newest, withdrawn uint64
	lastID, era       uint64
	frames            []*Buffer // oldest first: the withdrawn ones that were claimed, then those on offer
	free              []*Buffer // the most recently used last
}

// NewWriter starts a topic on an empty board.
func NewWriter(limits Limits, board *Board, store Store) *Writer {
	return &Writer{limits: limits, board: board, store: store}
}

// Join adds a subscriber, whose queue starts with as much of the history as it holds.
func (w *Writer) Join(claims *Claims, d Delivery) *Member {
	m := &Member{Delivery: d, Start: before(w.newest, min(w.limits.History, d.Depth)), claims: claims}
	w.members = append(w.members, m)
	return m
}

// Leave removes a subscriber. Unless it has finished reading, call Renew too.
func (w *Writer) Leave(m *Member) {
	w.members = slices.DeleteFunc(w.members, func(other *Member) bool { return other == m })
}

// Renew sees to it that no buffer that exists now is borrowed again.
func (w *Writer) Renew() {
	w.era++
	for _, b := range w.free {
		w.store.Drop(b.ID)
	}
	w.free = nil
}

// Borrow returns a buffer of at least size bytes: the smallest free one, and of those the warmest.
func (w *Writer) Borrow(size int) (*Buffer, error) {
	w.sweep()
	best := -1
	for i, b := range slices.Backward(w.free) {
		if n := len(b.Memory); n >= size && (best < 0 || n < len(w.free[best].Memory)) {
			if best = i; n == size {
				break
			}
		}
	}
	if best >= 0 {
		b := w.free[best]
		w.free = slices.Delete(w.free, best, best+1)
		return b, nil
	}
	if len(w.free) > 0 { // too small, and its successor takes its place in the count
		w.store.Drop(w.free[0].ID)
		w.free = slices.Delete(w.free, 0, 1)
	}
	w.lastID++
	memory, err := w.store.Make(w.lastID, size)
	if err != nil {
		return nil, err
	}
	return &Buffer{ID: w.lastID, Memory: memory, era: w.era}, nil
}

// Return takes back a borrowed buffer.
func (w *Writer) Return(b *Buffer) {
	if b.era != w.era {
		w.store.Drop(b.ID)
		return
	}
	b.unused = false
	w.free = append(w.free, b)
}

// Full returns how many lossless queues have no room for another frame.
func (w *Writer) Full() (n int) {
	for _, m := range w.members {
		depth := m.Depth
		if m.Stalled {
			depth = 0 // which leaves out one that has left
		}
		if m.Lossless && m.taken() < before(w.newest+1, depth) { // observe: room
			n++
		}
	}
	return n
}

// Publish offers a borrowed buffer as the next frame. No queue may be Full.
func (w *Writer) Publish(b *Buffer) {
	w.newest++
	b.seq = w.newest
	w.frames = append(w.frames, b)
	w.board.buffers[b.seq%maxOffers].Swap(b.ID)
	w.board.newest.Swap(b.seq) // publish: frame
}

// sweep withdraws the frames that are in no queue, and frees those of them that nobody has claimed.
func (w *Writer) sweep() {
	unwanted := before(w.newest, w.limits.History)
	for _, m := range w.members {
		unwanted = min(unwanted, max(m.taken(), before(w.newest, m.Depth)))
	}
	if unwanted > w.withdrawn {
		w.withdrawn = unwanted
		w.board.withdrawn.Swap(unwanted) // publish: withdrawal
	}
	old := w.frames[:len(w.frames)-int(w.newest-w.withdrawn)]
	if len(old) == 0 {
		return
	}
	for _, m := range w.members {
		for i := range w.limits.Held {
			seq := m.claims.held[i].Load() // observe: claim
			if at, ok := slices.BinarySearchFunc(old, seq, bySeq); ok {
				old[at].claimed = true
			}
		}
	}
	kept := 0
	for _, b := range old {
		if b.claimed {
			b.claimed, old[kept] = false, b
			kept++
		} else {
			w.Return(b)
		}
	}
	w.frames = slices.Delete(w.frames, kept, len(old))
}

func bySeq(b *Buffer, seq uint64) int { return cmp.Compare(b.seq, seq) }

// Trim drops the buffers that have been free since the last Trim, as far as may allows. It reports
// whether another Trim would find more. If not, subscribers ring once that may have changed.
func (w *Writer) Trim(may func(*Buffer) bool) (again bool) {
	w.board.idleAsks.Add(1) // publish: sleeper
	w.sweep()
	w.free = slices.DeleteFunc(w.free, func(b *Buffer) bool {
		if !b.unused {
			b.unused, again = true, true
			return false
		}
		drop := may(b)
		if drop {
			w.store.Drop(b.ID)
		}
		return drop
	})
	return again
}

// AskForRoom has each lossless subscriber ring when it next takes a frame. Look at Full again afterwards.
func (w *Writer) AskForRoom() { w.board.roomAsks.Add(1) } // publish: sleeper

// Asks returns the most rings that one subscriber can have had reason for.
func (w *Writer) Asks() uint64 { return w.board.roomAsks.Load() + w.board.idleAsks.Load() }

// End says that no publisher will follow this one.
func (w *Writer) End() { w.board.ended.Swap(1) }
