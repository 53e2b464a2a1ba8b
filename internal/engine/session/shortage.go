package session

import (
	"context"
	"errors"

	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/wire"
)

// objectsExceeded marks the error of a quota that dropped proxies count against, until relieve sees it.
type objectsExceeded struct{ error }

func (e objectsExceeded) Unwrap() error { return e.error }

// refusal returns the error of an OpFailed.
func (s *Session) refusal(m *wire.Message) error {
	status := wire.Status(m.Code)
	err := s.home.Errors.FromBroker(status, m.Count, m.Limit)
	switch q, _, ok := status.Quota(); {
	case !ok:
		return err
	case q == wire.Handles || q == wire.Nodes:
		s.refs.MetQuota(m.Limit)
		return objectsExceeded{err}
	}
	return s.home.Blame(err)
}

// relieve returns the error of a call. If something has run out, it first has what was dropped collected,
// for the sake of the next call: this one may have run, and so cannot be repeated.
func (s *Session) relieve(ctx context.Context, err error) error {
	if e, ok := errors.AsType[objectsExceeded](err); ok {
		collect.AtLimit(ctx)
		return s.home.Blame(e.error)
	}
	if errors.Is(err, fault.ErrNoResources) {
		collect.OutOfDescriptors(ctx)
		return s.home.Blame(err)
	}
	return err
}
