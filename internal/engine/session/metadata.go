package session

import (
	"errors"
	"fmt"

	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/wire"
)

// checkMetadata reports why a call cannot have m. It does so even if m would be left out, so that an
// upgrade of the broker breaks no call.
func (s *Session) checkMetadata(m wire.Metadata) error {
	switch err := m.Check(); {
	case err == nil:
		return nil
	case errors.Is(err, wire.ErrMetadataSize):
		return metadataSizeError{err}
	default:
		return s.home.Errors.Misuse(err.Error())
	}
}

// A metadataSizeError matches fault.ErrTooLarge without its text, which blames the parcel.
type metadataSizeError struct{ cause error }

func (e metadataSizeError) Error() string      { return "binder: " + e.cause.Error() }
func (metadataSizeError) Is(target error) bool { return target == fault.ErrTooLarge }

// takeMetadata returns a copy of the metadata of the call m, and the rest of its tail.
func (s *Session) takeMetadata(m *wire.Message, tail []byte) (_ wire.Metadata, rest []byte) {
	if m.Flags&wire.HasMetadata == 0 {
		return "", tail
	}
	metadata, rest, ok := wire.CutMetadata(tail)
	if !ok {
		s.link.Check(fmt.Errorf("a call's metadata overruns its tail of %d bytes", len(tail)))
	}
	if in := &s.inbox; len(in.metadata) > 0 {
		metadata, in.metadata = append(in.metadata, metadata...), in.metadata[:0]
	}
	return wire.Metadata(metadata), rest
}
