package session

import (
	"errors"
	"fmt"

	"github.com/gobinder/gobinder/internal/wire"
)

var errAlwaysIdentified = fmt.Errorf("%w: the broker is too old to pass on a call without the forwarder's identity; upgrade it, or lend that identity",
	errors.ErrUnsupported)

// Process returns the broker's number for the object's owner.
func (t *target) Process() uint64 { return t.Owner }

// Ended implements refs.Port. Through an older broker, holders learn of the end only by calling.
func (s *refsPort) Ended(id uint64) {
	if s.link.Features&wire.Forwarding != 0 {
		s.link.Post(&wire.Message{Op: wire.OpEndNode, Target: id})
	}
}

// repeatEnds follows the posting of an object table. The broker ignores the end of a node that it has not
// yet seen.
func (s *Session) repeatEnds(table []wire.Object) {
	for _, o := range table {
		if o.Flags&wire.IsHandle == 0 && s.refs.HasEnded(o.ID) {
			(*refsPort)(s).Ended(o.ID)
		}
	}
}
