// Package sample is the interface that binderctl's tests call.
package sample

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.sample --type gobinder.sample.Secret=Secret -o . ISample.aidl

import "github.com/gobinder/gobinder/parcel"

// Secret is a hand-written parcelable, which no description can explain.
type Secret struct{ N int32 }

// WriteParcel implements [parcel.Parcelable].
func (s *Secret) WriteParcel(p *parcel.Parcel) { p.WriteInt32(s.N) }

// ReadParcel implements [parcel.Parcelable].
func (s *Secret) ReadParcel(p *parcel.Parcel) { s.N = p.ReadInt32() }
