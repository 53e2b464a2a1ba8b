package calls

import (
	"context"
	"time"

	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/wait"
	"github.com/gobinder/gobinder/ringbuf"
)

// lead waits until the ring has something, and hands that out. Like sync.Cond.Wait, it lets go of the
// lock meanwhile, and so does follow.
func (t *Table) lead(ctx context.Context, c *Call) {
	if t.err == nil {
		t.leader, t.ctx = c, ctx
		t.prepare()
		t.poller.Behind = min(t.behind[0], t.behind[1])
		bulk := max(c.Bulk, t.replySize)
		t.mu.Unlock()
		if !t.poller.Poll(t.ready, bulk) {
			t.sleep(ctx)
		}
		t.mu.Lock()
		t.leader, t.ctx, t.asleep = nil, nil, false
		if t.alert.Load() {
			t.alert.Store(false)
		}
	}
	if err := t.readRing(); err != nil {
		t.check(err)
	}
	if t.err != nil {
		for _, c := range t.calls {
			if c.live && !c.done {
				t.complete(c, Answer{Err: t.err})
			}
		}
	}
}

func (t *Table) prepare() {
	if t.nextReply == nil {
		t.nextReply = parcelmem.NewReply()
	}
}

// maxEmptyRecords bounds those in one reading that answer nothing. The others are bounded by the calls.
const maxEmptyRecords = 1024

func (t *Table) readRing() error {
	for empty := 0; empty < maxEmptyRecords; {
		record, err := t.ring.TryNext()
		if err == ringbuf.ErrEmpty { //nolint:errorlint // never wrapped
			return nil
		} else if err != nil {
			return err
		}
		t.prepare()
		id, a, err := t.port.Read(record, t.nextReply)
		t.nextReply = nil
		if err != nil {
			return err
		}
		if id == 0 {
			empty++
			continue
		}
		if a.Reply != nil {
			t.replySize = a.Reply.Bulk()
		}
		if err := t.deliver(id, a); err != nil || t.live == 1 {
			return err
		}
	}
	return nil
}

func (t *Table) alertLeader() {
	t.alert.Store(true)
	t.waiter.Wake()
}

// While many calls queue at the other end, the leader takes a few naps before it asks to be woken. Their
// answers then come in batches, and the server is spared a system call for each.
const (
	napBehind = 4
	nap       = 40 * time.Microsecond
	maxNaps   = 3
)

// sleep is the leader's, once polling has not paid.
func (t *Table) sleep(ctx context.Context) {
	for i := 0; i < maxNaps && t.poller.Behind >= napBehind; i++ {
		if wait.Nap(nap); t.ready() {
			return
		}
	}
	if t.board != nil {
		t.listAll()
	}
	if stop := t.watch.follow(ctx, &t.waiter); stop != nil {
		defer stop()
	}
	for {
		ticket := t.waiter.Ticket()
		if t.ring.Arm(); t.ready() {
			break
		}
		if t.waiter.Sleep(ticket, t.ring); t.ready() {
			break
		}
	}
	t.ring.Disarm()
}

func (t *Table) follow(ctx context.Context, c *Call) {
	t.followers = append(t.followers, c)
	c.follower = len(t.followers)
	if t.asleep {
		t.board.list(c)
	}
	t.mu.Unlock()
	if done := ctx.Done(); done == nil {
		<-c.wake
	} else {
		select {
		case <-c.wake:
		case <-done:
		}
	}
	t.mu.Lock()
	if c.follower != 0 {
		t.unfollow(c)
		return
	}
	t.woken--
	if len(c.wake) > 0 {
		<-c.wake
	}
}

func (t *Table) unfollow(c *Call) {
	last := t.followers[len(t.followers)-1]
	t.followers[c.follower-1], last.follower = last, c.follower
	t.followers, c.follower = t.followers[:len(t.followers)-1], 0
}

func (t *Table) wake(c *Call) {
	t.unfollow(c)
	t.woken++
	c.wake <- struct{}{}
}
