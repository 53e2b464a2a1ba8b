package ledger

import (
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

// store is memory on the heap, so that the race detector sees a frame that is written while it is read.
type store struct {
	buffers sync.Map
	count   int
	err     error
}

func (s *store) Make(id uint64, size int) ([]byte, error) {
	if s.err != nil {
		return nil, s.err
	}
	memory := make([]byte, size)
	s.buffers.Store(id, memory)
	s.count++
	return memory, nil
}

func (s *store) Drop(id uint64) {
	if _, ok := s.buffers.LoadAndDelete(id); !ok {
		panic("a buffer was dropped twice")
	}
	s.count--
}

func (s *store) memory(id uint64) []byte {
	memory, _ := s.buffers.Load(id)
	bytes, _ := memory.([]byte)
	return bytes
}

type topic struct {
	*Writer
	store store
}

func newTopic(l Limits) *topic {
	t := new(topic)
	t.Writer = NewWriter(l, new(Board), &t.store)
	return t
}

func (t *topic) join(d Delivery) (*Member, *Reader) {
	claims := new(Claims)
	m := t.Join(claims, d)
	return m, NewReader(t.board, claims, d, m.Start)
}

func (t *topic) borrow(size int) *Buffer {
	b, err := t.Borrow(size)
	if err != nil {
		panic(err)
	}
	return b
}

func (t *topic) publish(n int) {
	for range n {
		t.Publish(t.borrow(1))
	}
}

func always(*Buffer) bool { return true }

var small = Limits{Subscribers: 2, Queue: 4, Held: 2, Borrowed: 2}

func TestAPromptReaderNeedsOneBuffer(t *testing.T) {
	topic := newTopic(small)
	_, r := topic.join(Delivery{Depth: 4})
	for range 1000 {
		topic.publish(1)
		c, _ := r.Claim(r.Front())
		r.Take(c.Seq)
		r.Release(c)
	}
	if topic.lastID != 1 {
		t.Errorf("%d buffers were made", topic.lastID)
	}
}

func TestBorrowTakesTheSmallestThatFits(t *testing.T) {
	topic := newTopic(small)
	little, big := topic.borrow(1), topic.borrow(8)
	topic.Return(little)
	topic.Return(big)
	if b := topic.borrow(1); b != little {
		t.Errorf("got %d bytes for 1", len(b.Memory))
	}
	if topic.borrow(16); topic.store.memory(big.ID) != nil {
		t.Error("the buffer that was too small is still there")
	}
	topic.store.err = errors.New("no memory")
	if _, err := topic.Borrow(1); !errors.Is(err, topic.store.err) {
		t.Errorf("got %v", err)
	}
}

func TestTrimTakesTwoTurnsAndThenRests(t *testing.T) {
	limits := small
	limits.History = 1
	topic := newTopic(limits)
	_, r := topic.join(Delivery{Depth: 4})
	topic.publish(4)
	if topic.Trim(always) || topic.store.count != 4 {
		t.Fatalf("with all queued: %d buffers, or another Trim is wanted", topic.store.count)
	}
	if r.Take(4); !r.Awaited() || r.Awaited() {
		t.Error("the reader should ring once")
	}
	if !topic.Trim(always) || topic.store.count != 4 {
		t.Fatalf("the first Trim left %d buffers, or wants no second", topic.store.count)
	}
	if topic.Trim(func(*Buffer) bool { return false }) || topic.store.count != 4 {
		t.Fatalf("a Trim that may not left %d buffers, or wants another", topic.store.count)
	}
	if topic.Trim(always) || topic.store.count != 1 {
		t.Fatalf("%d buffers are left, want the history's", topic.store.count)
	}
}

func TestEachRequestIsAnsweredOnce(t *testing.T) {
	topic := newTopic(small)
	m, lossless := topic.join(Delivery{Depth: 1, Lossless: true})
	_, lossy := topic.join(Delivery{Depth: 1})
	if m.Asleep() || lossless.Awaited() {
		t.Error("a ring that nobody asked for")
	}
	lossless.AskForFrame()
	topic.AskForRoom()
	if got := []bool{m.Asleep(), m.Asleep(), lossless.Awaited(), lossless.Awaited(), lossy.Awaited()}; !slices.Equal(got, []bool{true, false, true, false, false}) {
		t.Errorf("rings: %v", got)
	}
}

// A model is a subscriber with a queue of its own, as the documentation describes one.
type model struct {
	member  *Member
	reader  *Reader
	faulty  bool
	queue   []uint64
	dropped uint64
	front   uint64 // looked at and not yet claimed
	held    []Claim
}

// Steps are as small as the shared words allow, so that a reader is also stopped between look and claim.
func TestAgainstAModel(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		pick := func(most int) int { return 1 + random.IntN(most) }
		l := Limits{Subscribers: pick(4), Queue: pick(6), Held: pick(3), Borrowed: pick(3)}
		if seed%30 == 0 {
			l.Queue, l.Borrowed = MaxQueue, MaxBorrowed
		}
		l.History = random.IntN(l.Queue + 1)
		var (
			topic     = newTopic(l)
			models    []*model
			borrowed  []*Buffer
			published = []uint64{0} // the buffer of each frame
			renewedAt uint64
		)
		inUse := func(id uint64) bool {
			return slices.ContainsFunc(models, func(m *model) bool {
				return slices.ContainsFunc(m.held, func(c Claim) bool { return c.Buffer == id }) ||
					!m.faulty && slices.ContainsFunc(m.queue, func(seq uint64) bool { return published[seq] == id })
			})
		}
		for step := range 2000 {
			fail := func(format string, args ...any) {
				t.Helper()
				t.Fatalf("seed %d, step %d, %+v: "+format, append([]any{seed, step, l}, args...)...)
			}
			m := new(model)
			if len(models) > 0 {
				m = models[random.IntN(len(models))]
			}
			switch action := random.IntN(100); {
			case action < 25 && len(borrowed) < l.Borrowed:
				size := pick(3)
				b := topic.borrow(size)
				if inUse(b.ID) || slices.Contains(borrowed, b) || b.ID <= renewedAt || len(b.Memory) < size {
					fail("buffer %d of %d bytes may not be borrowed for %d", b.ID, len(b.Memory), size)
				}
				borrowed = append(borrowed, b)
			case action < 50 && len(borrowed) > 0:
				full := 0
				for _, m := range models {
					if m.member.Lossless && len(m.queue) == m.member.Depth {
						full++
					}
				}
				if topic.Full() != full {
					fail("%d queues are full, want %d", topic.Full(), full)
				}
				if full > 0 {
					break
				}
				topic.Publish(borrowed[0])
				published, borrowed = append(published, borrowed[0].ID), borrowed[1:]
				for _, m := range models {
					if m.queue = append(m.queue, topic.newest); len(m.queue) > m.member.Depth {
						m.queue, m.dropped = m.queue[1:], m.dropped+1
					}
				}
			case action < 52 && len(borrowed) > 0:
				topic.Return(borrowed[0])
				borrowed = borrowed[1:]
			case action < 54:
				topic.Trim(always)
			case action < 55:
				topic.Renew()
				renewedAt = topic.lastID
			case action < 58 && len(models) < l.Subscribers:
				m = &model{faulty: random.IntN(4) == 0}
				m.member, m.reader = topic.join(Delivery{Depth: pick(l.Queue), Lossless: !m.faulty && random.IntN(3) == 0})
				for seq := before(topic.newest, min(l.History, m.member.Depth)); seq < topic.newest; seq++ {
					m.queue = append(m.queue, seq+1)
				}
				models = append(models, m)
			case m.member == nil:
			case action < 59:
				topic.Leave(m.member)
				models = slices.DeleteFunc(models, func(other *model) bool { return other == m })
			case m.faulty:
				m.member.claims.taken.Store(random.Uint64N(topic.newest + 9))
				m.member.claims.held[random.IntN(l.Held+1)].Store(before(topic.newest+1, random.IntN(9)))
			case action < 72 && len(m.held) > 0:
				at := random.IntN(len(m.held))
				m.reader.Release(m.held[at])
				m.held = slices.Delete(m.held, at, at+1)
			case m.front == 0:
				if m.front = m.reader.Front(); m.front != append(m.queue, 0)[0] {
					fail("the front is %d, of the queue %v", m.front, m.queue)
				}
			case len(m.held) < l.Held:
				queued := m.queue[0] == m.front
				c, ok := m.reader.Claim(m.front)
				if m.front = 0; !ok {
					if queued {
						fail("frame %d was withdrawn from the queue %v", c.Seq, m.queue)
					}
					break
				}
				if c.Buffer != published[c.Seq] || slices.ContainsFunc(borrowed, func(b *Buffer) bool { return b.ID == c.Buffer }) ||
					slices.Contains(published[c.Seq+1:], c.Buffer) {
					fail("frame %d was claimed in buffer %d, which is not or no longer its own", c.Seq, c.Buffer)
				}
				m.held = append(m.held, c)
				if m.dropped -= m.reader.Take(c.Seq); !queued {
					m.dropped-- // it was caught on its way out
				} else if m.queue = m.queue[1:]; m.dropped != 0 {
					fail("the count of dropped frames is off by %d", int64(m.dropped))
				}
			}
			if topic.store.count > l.Buffers() {
				fail("%d buffers, the bound is %d", topic.store.count, l.Buffers())
			}
			for _, m := range models {
				for _, c := range m.held {
					if topic.store.memory(c.Buffer) == nil {
						fail("the buffer of frame %d was dropped while held", c.Seq)
					}
				}
			}
		}
	}
}

func TestClaimsHoldAgainstARunningWriter(t *testing.T) {
	const frames = 20_000
	topic := newTopic(Limits{Subscribers: 3, Queue: 4, Held: 1, Borrowed: 1})
	var (
		readers sync.WaitGroup
		failed  atomic.Bool
	)
	for _, d := range []Delivery{{Depth: 1}, {Depth: 3}, {Depth: 4, Lossless: true}} {
		_, r := topic.join(d)
		readers.Go(func() {
			for r.Taken() < frames && !failed.Load() {
				if seq := r.Front(); seq == 0 {
					runtime.Gosched()
				} else if c, ok := r.Claim(seq); ok {
					dropped := r.Take(seq)
					runtime.Gosched()
					if got := topic.store.memory(c.Buffer)[0]; got != byte(seq) || d.Lossless && dropped > 0 {
						t.Errorf("%+v: frame %d holds %d, after %d dropped", d, seq, got, dropped)
						failed.Store(true)
					}
					r.Release(c)
				}
			}
		})
	}
	for seq := 1; seq <= frames; seq++ {
		b := topic.borrow(1)
		b.Memory[0] = byte(seq)
		for topic.Full() > 0 && !failed.Load() {
			runtime.Gosched()
		}
		topic.Publish(b)
	}
	readers.Wait()
}
