// Package money holds hand-written parcelables, in a directory that is not named after it.
package money

import "github.com/gobinder/gobinder/parcel"

// Cents is a parcelable that is not a struct.
type Cents int64

func (c *Cents) WriteParcel(p *parcel.Parcel) { p.WriteInt64(int64(*c)) }
func (c *Cents) ReadParcel(p *parcel.Parcel)  { *c = Cents(p.ReadInt64()) }

// Pair is a generic parcelable.
type Pair[A, B any] struct{ Cents }
