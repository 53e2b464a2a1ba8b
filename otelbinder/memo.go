package otelbinder

import "sync"

// maxMemo is how many values a memo keeps.
const maxMemo = 4096

// A memo remembers what build has made. Making a set of attributes costs more than a call.
type memo[K comparable, V any] struct {
	build func(K) V

	mu    sync.RWMutex
	known map[K]V
}

func newMemo[K comparable, V any](build func(K) V) *memo[K, V] {
	return &memo[K, V]{build: build, known: map[K]V{}}
}

func (m *memo[K, V]) get(key K) V {
	m.mu.RLock()
	value, ok := m.known[key]
	m.mu.RUnlock()
	if ok {
		return value
	}
	value = m.build(key)
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.known) < maxMemo {
		m.known[key] = value
	}
	return value
}
