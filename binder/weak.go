package binder

import (
	"context"
	"errors"
	"weak"

	"github.com/gobinder/gobinder/parcel"
)

// A Weak refers to an object without keeping it alive. It can be sent in a parcel and compared with
// ==. It expires when the object's last strong holder in another process lets go or dies, or when its
// owner's collector takes it. The zero Weak has expired.
type Weak struct {
	// cell is an ordinary object in the owner's process that hands out the real one.
	cell *Object
}

// Weak returns a weak reference to o. For a proxy, that takes a call to its owner.
func (o *Object) Weak(ctx context.Context) (Weak, error) {
	cell, err := ask(ctx, o, weakCode, nil, ReadObject)
	return Weak{cell}, err
}

// Promote returns the object, or [ErrExpired], or [ErrDeadObject] if its owner has died.
func (w Weak) Promote(ctx context.Context) (*Object, error) {
	o, err := ask(ctx, w.cell, promoteCode, nil, ReadObject)
	if o == nil && (err == nil || errors.Is(err, ErrNullPointer)) {
		return nil, ErrExpired
	}
	return o, err
}

// WriteParcel implements parcel.Parcelable.
func (w *Weak) WriteParcel(p *parcel.Parcel) { WriteObject(p, w.cell) }

// ReadParcel implements parcel.Parcelable.
func (w *Weak) ReadParcel(p *parcel.Parcel) { w.cell = ReadObject(p) }

const (
	promoteCode     = FirstCall
	weakDescription = `{"descriptor":"gobinder.Weak","methods":[{"name":"promote","code":1}]}`
)

// weakCell is the handler of a Weak's cell.
type weakCell struct{ target weak.Pointer[Object] }

func (c *weakCell) ServeBinder(_ context.Context, code uint32, _, reply *parcel.Parcel) error {
	if code != promoteCode {
		return unknownCode(code)
	}
	o := c.target.Value()
	if l := o.local(); l != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.weak.Handler() != Handler(c) {
			o = nil
		}
	}
	WriteObject(reply, o)
	return nil
}

func (l *local) weakCell() *Object {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.weak == nil {
		l.weak = NewObject("gobinder.Weak", &weakCell{weak.Make(l.self)}, WithDescription(weakDescription))
	}
	return l.weak
}
