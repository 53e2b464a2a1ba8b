package binder

import (
	"cmp"
	"context"
	"fmt"

	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// forEngine gives the engine what only this package can make: its objects and its errors.
type forEngine struct{ process *Process }

func (e forEngine) Wrap(o *object.Object) parcel.Object { return e.process.adopt((*Object)(o)) }

func (forEngine) Unwrap(entry parcel.Object) *object.Object {
	o, _ := entry.(*Object)
	return o.followed().inner()
}

func (forEngine) Call(ctx context.Context, o *object.Object, code uint32, req *parcel.Parcel, flags wire.Flags) (*parcel.Parcel, error) {
	return (*Object)(o).call(ctx, code, req, flags)
}

func (forEngine) TooLarge(reply bool, size, limit int) error {
	return &TooLargeError{Reply: reply, Size: size, Limit: limit}
}

func (forEngine) Misuse(what string) error { return fmt.Errorf("%w: %s", ErrIllegalArgument, what) }

func (forEngine) FromBroker(status wire.Status, actual, limit uint64) error {
	return brokerError(status, actual, limit)
}

func (forEngine) WriteFailure(p *parcel.Parcel, err error, fromHandler bool) {
	writeFailure(p, err, fromHandler)
}

func (forEngine) ReadFailure(p *parcel.Parcel) error {
	return withNames(p, cmp.Or(ReadStatus(p), ErrProtocol))
}
