package router

import (
	"sync"

	"github.com/gobinder/gobinder/binder"
)

// holdings counts the router's uses of each object. A client can give one object in several roles, or give
// another's, and a release ends them all.
type holdings struct {
	mu   sync.Mutex
	uses map[*binder.Object]int
}

func (h *holdings) hold(objects ...*binder.Object) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.uses == nil {
		h.uses = map[*binder.Object]int{}
	}
	for _, o := range objects {
		h.uses[o]++
	}
}

func (h *holdings) letGo(objects ...*binder.Object) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, o := range objects {
		if h.uses[o]--; h.uses[o] == 0 {
			delete(h.uses, o)
			o.Release()
		}
	}
}
