package ringbuf

import (
	"runtime"
	"time"

	"github.com/gobinder/gobinder/internal/wait"
)

const (
	paceFor    = 2 * time.Microsecond
	paidBatch  = 4
	maxHoldoff = 1023
)

// A pacer tries now and then whether leaving the producer alone yields a batch.
type pacer struct {
	batch         int // records read since the last pause
	paused        bool
	skip, holdoff int
}

func (p *pacer) pace() {
	if p.paused {
		if p.holdoff = min(2*p.holdoff+1, maxHoldoff); p.batch >= paidBatch {
			p.holdoff = 0
		}
		p.skip, p.paused = p.holdoff, false
	}
	if p.skip--; p.skip >= 0 || runtime.NumCPU() == 1 {
		return
	}
	p.batch, p.paused = 0, true
	for until := wait.Now() + paceFor; wait.Now() < until; {
		wait.Pause()
	}
}
