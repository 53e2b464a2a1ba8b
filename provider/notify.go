package provider

import (
	"context"
	"slices"
	"sync"

	"github.com/gobinder/gobinder/provider/internal/provideraidl"
)

// maxPending is how many changed paths wait for a slow observer before they merge into its own.
const maxPending = 256

// A watch is an observer as the provider knows it.
type watch struct {
	path string

	mu      sync.Mutex
	pending []string
}

// NotifyChange tells the observers of path, and of the paths above and below it, without waiting for
// them. It is for changes that no client made: a client's are announced already. It fails only for
// a malformed path.
func (s *Server) NotifyChange(path string) error {
	if err := checkPath(path); err != nil {
		return err
	}
	concerned := false
	for _, w := range s.observers.All() {
		switch {
		case within(path, w.path):
			w.add(path)
		case within(w.path, path):
			w.add(w.path)
		default:
			continue
		}
		concerned = true
	}
	if concerned {
		s.observers.Broadcast(flush)
	}
	return nil
}

func (w *watch) add(path string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case slices.ContainsFunc(w.pending, func(waiting string) bool { return within(path, waiting) }):
	case len(w.pending) < maxPending:
		w.pending = append(w.pending, path)
	default:
		w.pending = []string{w.path}
	}
}

func flush(ctx context.Context, observer provideraidl.ObserverProxy, w *watch) error {
	w.mu.Lock()
	pending := w.pending
	w.pending = nil
	w.mu.Unlock()
	for _, path := range pending {
		_ = observer.OnChange(ctx, path) // its failure is its own, and the next path may fare better
	}
	return nil
}

func (s service) Observe(ctx context.Context, path string, observer provideraidl.ObserverProxy) error {
	if err := s.admit(ctx, s.permissions.Read, path); err != nil {
		return err
	}
	return s.observers.Register(ctx, observer, &watch{path: path})
}

func (s service) Forget(_ context.Context, observer provideraidl.ObserverProxy) error {
	s.observers.Unregister(observer)
	return nil
}
