package parcelmem

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/collect"
)

// A tab says what one arrival holds while its reply is with the user. Every arrival has its own, so that
// calls share no counter; they are added up only to explain a failure.
type tab struct {
	home atomic.Pointer[Home] // nil unless the reply is unreleased
	load atomic.Uint64        // bytes, above filesBits of descriptors
}

const filesBits = 16

// A backlog is a sum of tabs.
type backlog struct{ replies, bytes, files uint64 }

func (b *backlog) add(t *tab) {
	load := t.load.Load()
	b.replies, b.bytes, b.files = b.replies+1, b.bytes+load>>filesBits, b.files+load&(1<<filesBits-1)
}

// tabs are those of the arrivals that have not been collected. The lock also guards each Home.dropped.
var tabs = struct {
	sync.Mutex
	all map[*tab]struct{}
}{all: map[*tab]struct{}{}}

// openTab records the reply that a is about to hand out.
func (a *Arrival) openTab() {
	if a.tab == nil {
		a.tab = new(tab)
		tabs.Lock()
		tabs.all[a.tab] = struct{}{}
		tabs.Unlock()
		runtime.AddCleanup(a, (*tab).collected, a.tab)
	}
	bytes := len(a.Data)
	for i := range a.loans {
		bytes += len(a.loans[i].data)
	}
	a.tab.load.Store(uint64(bytes)<<filesBits | uint64(len(a.FDs)-loanPlaces*len(a.loans)))
	a.tab.home.Store(a.Home)
}

// collected frees nothing, since a view may still point into the reply.
func (t *tab) collected() {
	tabs.Lock()
	defer tabs.Unlock()
	delete(tabs.all, t)
	if h := t.home.Load(); h != nil {
		h.dropped.add(t)
	}
}

// Blame adds to err, which says that something has run out, the unreleased replies that may be its cause.
func (h *Home) Blame(err error) error { return h.blame(err, "this process") }

// Lost returns err, which says that a's descriptors found no room in this process. It never waits.
func (a *Arrival) Lost(err error) error {
	if a.reply {
		return err // its caller can wait, and sees to both
	}
	collect.Soon()
	return a.Home.blame(err, "the callee")
}

func (h *Home) blame(err error, who string) error {
	tabs.Lock()
	sum := h.dropped
	for t := range tabs.all {
		if t.home.Load() == h {
			sum.add(t)
		}
	}
	tabs.Unlock()
	if sum.replies == 0 {
		return err
	}
	files := ""
	if sum.files > 0 {
		files = fmt.Sprintf(" and %d descriptors", sum.files)
	}
	return fmt.Errorf("%w; %s has %d unreleased replies, which came with %d bytes%s: call Release on every reply",
		err, who, sum.replies, sum.bytes, files)
}
