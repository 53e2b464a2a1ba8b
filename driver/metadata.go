package driver

import (
	"errors"
	"fmt"

	"github.com/gobinder/gobinder/internal/wire"
)

// gatherMetadata copies what m has of the metadata of p's next call. The broker bounds it and charges for
// it, but leaves reading it to the receiver.
func (p *process) gatherMetadata(m *wire.Message, tail []byte) error {
	switch {
	case !p.has(wire.CallMetadata):
		return errors.New("sent metadata without having taken that feature")
	case m.Op == wire.OpObjects:
		return nil
	case m.Op == wire.OpCall && m.Flags&wire.HasMetadata != 0:
		last, _, ok := wire.CutMetadata(tail)
		if !ok {
			return fmt.Errorf("a call's metadata overruns its tail of %d bytes, or the limit of %d", len(tail), wire.MaxMetadata)
		}
		tail = last
	case m.Op != wire.OpMetadata:
		return fmt.Errorf("metadata before command %d, which takes none", m.Op)
	}
	if size := len(p.metadata) + len(tail); size > wire.MaxMetadata {
		return fmt.Errorf("%d bytes of metadata, limit %d", size, wire.MaxMetadata)
	}
	p.metadata = append(p.metadata, tail...)
	return nil
}

// takeMetadata moves what has been gathered to t. The two swap buffers, which saves making one for each call.
func (t *transaction) takeMetadata(p *process) {
	if len(p.metadata) > 0 {
		t.metadata, p.metadata = p.metadata, t.metadata
	}
}

// emptied returns a buffer for reuse, unless it is more than a call is charged for anyway.
func emptied(metadata []byte) []byte {
	if cap(metadata) > callCost {
		return nil
	}
	return metadata[:0]
}

// passMetadata returns the tail of m, which delivers t, and posts what must come ahead of it. A receiver
// that knows no metadata gets none.
func (r *router) passMetadata(t *transaction, m *wire.Message, groups []byte) []byte {
	if len(t.metadata) == 0 || !t.to.has(wire.CallMetadata) {
		return groups
	}
	m.Flags |= wire.HasMetadata
	return wire.MetadataTail(&r.tail, t.metadata, groups, func(piece []byte) {
		t.to.port.post(&wire.Message{Op: wire.OpMetadata}, piece, nil)
	})
}
