//go:build linux

package harness

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// ErrCorrupt reports bytes that differ from those sent.
var ErrCorrupt = errors.New("corrupt message")

// A message is a window on a fixed random pattern, and starts with a header: a word with the
// connection and sequence numbers, and a word with the send time of a timed oneway message. The
// window moves with each message, so that all bytes change and a stale buffer never verifies.
const (
	headerSize = 16
	connShift  = 48
	windowStep = 64
	windows    = 13 // prime, so that no ring's slots come round in step with it

	// untimed is the stamp of most messages. The last of a phase has its send time negated.
	untimed time.Duration = 0
)

func newPattern(size int) []byte {
	pattern := make([]byte, size+windows*windowStep)
	_, _ = rand.NewChaCha8([32]byte{}).Read(pattern) // never fails
	return pattern
}

func window(pattern []byte, id uint64) []byte { return pattern[id%windows*windowStep:] }

// A source produces one caller's messages.
type source struct {
	pattern []byte
	size    int
	id      uint64           // of the next message
	current []byte           // the latest message
	covered [headerSize]byte // the pattern under its header
}

func newSource(conn, size int) source {
	pattern := newPattern(size)
	return source{
		pattern: pattern, size: size, id: uint64(conn) << connShift,
		current: pattern[:size], covered: [headerSize]byte(pattern),
	}
}

// next returns the next message, which is valid until the one after.
func (s *source) next(stamp time.Duration) []byte {
	*(*[headerSize]byte)(s.current[:headerSize]) = s.covered
	w := window(s.pattern, s.id)
	s.covered = [headerSize]byte(w)
	binary.LittleEndian.PutUint64(w, s.id)
	binary.LittleEndian.PutUint64(w[8:], uint64(stamp))
	s.id++
	s.current = w[:s.size]
	return s.current
}

// checkBody compares all that follows a message's header with what the header promises.
func checkBody(message, pattern []byte, size int) error {
	if len(message) != size {
		return fmt.Errorf("%w: %d bytes in place of %d", ErrCorrupt, len(message), size)
	}
	return compare(message[headerSize:], window(pattern, binary.LittleEndian.Uint64(message))[headerSize:size])
}

// compare reads every byte of got.
func compare(got, want []byte) error {
	if bytes.Equal(got, want) {
		return nil
	}
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			return fmt.Errorf("%w: %#02x in place of %#02x, %d bytes before the end", ErrCorrupt, got[i], want[i], len(want)-i)
		}
	}
	return fmt.Errorf("%w: %d bytes in place of %d", ErrCorrupt, len(got), len(want))
}
