package session

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/engine/calls"
	"github.com/gobinder/gobinder/internal/wait"
)

// youthLasts is the longest that a message from the broker, or its death, can go unnoticed.
const youthLasts = 2 * time.Millisecond

// A young session has no goroutine: its caller reads the broker's messages itself. Starting and ending
// them wakes several threads, which would be most of the cost of a connection that makes a few calls and
// closes. It matures after youthLasts, or as soon as it has more to do than that.
type youth struct {
	end     sync.Once
	over    atomic.Bool
	polling atomic.Bool
	timer   *time.Timer
}

// mature starts the goroutines, unless it has, or the session has ended.
func (s *Session) mature() {
	s.youth.end.Do(func() {
		s.youth.over.Store(true)
		s.process.host.Crew.Add(&s.inbox.source)
		go func() {
			defer s.watching.Done()
			s.link.AwaitEnd()
			s.end()
		}()
	})
}

// endYouth makes sure that s matures no more, and reports whether it never did.
func (s *Session) endYouth() (young bool) {
	s.youth.end.Do(func() {
		s.youth.timer.Stop()
		young = true
	})
	return young
}

// expect comes before the wait for c's answer. It has that there, or has s mature.
func (s *Session) expect(c *calls.Call) {
	y := &s.youth
	if y.over.Load() {
		return
	}
	if y.polling.CompareAndSwap(false, true) {
		defer y.polling.Store(false)
		// Those who answer are likely to be asleep, so it takes as long as a large copy would.
		if new(wait.NewPoller(s.process.config.Spin)).Poll(func() bool {
			s.CatchUp()
			return s.link.Replies.Ready() || s.calls.Answered(c) || y.over.Load()
		}, 1<<20) {
			return
		}
	}
	s.mature()
}
