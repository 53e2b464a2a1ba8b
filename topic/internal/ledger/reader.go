package ledger

import (
	"math"
	"math/bits"
)

// A Reader is a subscriber's side. Whatever the board holds, it only gives wrong frames or none.
type Reader struct {
	delivery Delivery
	board    *Board
	claims   *Claims

	taken      uint64
	last       uint64 // the last frame to read, once it has left
	left       bool
	held       uint64 // a bit for each claim in use
	room, idle uint64 // the requests that were answered
}

// A Claim keeps a frame's buffer from being written.
type Claim struct {
	Seq, Buffer uint64
	index       int
}

// NewReader returns the side of the member with this start.
func NewReader(board *Board, claims *Claims, d Delivery, start uint64) *Reader {
	return &Reader{delivery: d, board: board, claims: claims, taken: start}
}

// Newer reports whether there is a frame after seq. It alone may run beside other methods.
func (r *Reader) Newer(seq uint64) bool { return r.board.newest.Load() > seq } // observe: frame

// Taken returns the last frame that has left the queue.
func (r *Reader) Taken() uint64 { return r.taken }

// Held returns how many claims are in use. The caller keeps that within the publisher's limit.
func (r *Reader) Held() int { return bits.OnesCount64(r.held) }

// Ended reports whether the publisher has ended the topic.
func (r *Reader) Ended() bool { return r.board.ended.Load() != 0 }

// Front returns the oldest frame in the queue, or 0 if that is empty.
func (r *Reader) Front() uint64 {
	newest := r.last
	if !r.left {
		newest = r.board.newest.Load() // observe: frame
	}
	if newest <= r.taken {
		return 0
	}
	return max(r.taken, before(newest, r.delivery.Depth)) + 1
}

// Claim fails if the frame has been withdrawn. While this reader is a member, a newer one is then at the Front.
func (r *Reader) Claim(seq uint64) (c Claim, ok bool) {
	c = Claim{Seq: seq, index: bits.TrailingZeros64(^r.held)}
	r.held |= 1 << c.index
	r.claims.held[c.index].Swap(seq) // publish: claim
	c.Buffer = r.board.buffers[seq%maxOffers].Load()
	if ok = r.board.withdrawn.Load() < seq; !ok { // observe: withdrawal
		r.Release(c)
	}
	return c, ok
}

// Take removes a frame from the queue, with those before it, and returns how many those were.
func (r *Reader) Take(seq uint64) (dropped uint64) {
	dropped, r.taken = seq-r.taken-1, seq
	if !r.left {
		r.claims.taken.Swap(seq) // publish: room
	}
	return dropped
}

// Release ends a claim.
func (r *Reader) Release(c Claim) {
	r.held &^= 1 << c.index
	r.claims.held[c.index].Swap(0)
}

// Leave gives up the queue, though not the claims. What is queued now can be read until it is withdrawn.
func (r *Reader) Leave() {
	if !r.left {
		r.left, r.last = true, r.board.newest.Load()
		r.claims.taken.Swap(math.MaxUint64) // publish: room
	}
}

// Awaited reports, once for each request, that the publisher wants to be rung. Call it after Take,
// Release and Leave.
func (r *Reader) Awaited() bool {
	room := r.delivery.Lossless && asked(&r.board.roomAsks, &r.room) // observe: sleeper
	return asked(&r.board.idleAsks, &r.idle) || room
}

// AskForFrame has the publisher ring at its next frame. Look again afterwards.
func (r *Reader) AskForFrame() { r.claims.frameAsks.Add(1) } // publish: sleeper
