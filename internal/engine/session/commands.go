package session

import (
	"context"

	"github.com/gobinder/gobinder/internal/engine/calls"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// command asks something of the broker itself.
func (s *Session) command(ctx context.Context, m *wire.Message, objects ...wire.Object) calls.Answer {
	s.mature()
	c := s.post(m, objects, "")
	if c == nil {
		return calls.Answer{Err: s.Err()}
	}
	a, answered := s.calls.Await(ctx, c)
	if !answered {
		a.Err = ctx.Err()
		s.calls.Abandon(c, a.Err, nil)
	}
	return a
}

// Report returns the broker's state, as JSON.
func (s *Session) Report(ctx context.Context) (*parcel.Parcel, error) {
	a := s.command(ctx, &wire.Message{Op: wire.OpReport})
	if a.Err != nil {
		return nil, a.Err
	}
	return s.result(a)
}

// BecomeContextManager puts o, a local object, at handle 0.
func (s *Session) BecomeContextManager(ctx context.Context, o *object.Object) error {
	entry, _ := s.describe(s.process.config.Entries.Wrap(o)) // a local object can always be sent
	s.refs.Send(o)
	err := s.command(ctx, &wire.Message{Op: wire.OpClaimContext}, entry).Err
	if err == nil {
		s.context.Store(o)
	}
	return err
}

// Holders is binder.Object's.
func Holders(ctx context.Context, o *object.Object) (count int, isProxy bool, err error) {
	t, ok := o.Target().(*target)
	if !ok {
		return 0, false, nil
	}
	a := t.askBroker(ctx, wire.OpHolders)
	return int(a.Count), true, a.Err
}

// WatchHolders is binder.Object's.
func WatchHolders(ctx context.Context, o *object.Object, changed func()) (isProxy bool, err error) {
	t, ok := o.Target().(*target)
	if !ok {
		return false, nil
	}
	t.Life().SetHoldersWatch(o, changed)
	return true, t.askBroker(ctx, wire.OpWatchHolders).Err
}

func (t *target) askBroker(ctx context.Context, op wire.Op) calls.Answer {
	if err := t.Life().Err(); err != nil {
		return calls.Answer{Err: err}
	}
	return t.session.command(ctx, &wire.Message{Op: op, Target: t.ID})
}

// holdersChanged sets the broker's watch again before it tells the user, so that no change is missed.
func (s *Session) holdersChanged(handle uint64) {
	t, ok := s.refs.Proxy(handle).Target().(*target)
	if !ok {
		return
	}
	if changed := t.Life().HoldersWatch(); changed != nil {
		go func() {
			if t.askBroker(context.Background(), wire.OpWatchHolders).Err == nil {
				changed()
			}
		}()
	}
}
