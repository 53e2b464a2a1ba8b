// Package fault holds the errors that the engine shares with package binder, which documents them.
package fault

import "errors"

// The errors that package binder exports under the same names.
var (
	ErrNoBroker     = errors.New("binder: no broker")
	ErrRefused      = errors.New("binder: connection refused")
	ErrDeadObject   = errors.New("binder: dead object")
	ErrBrokerGone   = errors.New("binder: the broker is gone")
	ErrClosed       = errors.New("binder: process is closed")
	ErrReleased     = errors.New("binder: object was released")
	ErrBadHandle    = errors.New("binder: no such handle")
	ErrTooLarge     = errors.New("binder: parcel too large")
	ErrNoResources  = errors.New("binder: out of descriptors or memory")
	ErrFilesRefused = errors.New("binder: the object refuses descriptors")
	ErrProtocol     = errors.New("binder: the peer broke the protocol")
)

// IsDeath reports whether err says that an object has gone through no wish of this process.
func IsDeath(err error) bool { return errors.Is(err, ErrDeadObject) || errors.Is(err, ErrBrokerGone) }

// Relayed is a forwarder's error. It is the very call's, so it crosses as it would have without the forwarder.
type Relayed struct{ Err error }

func (r Relayed) Error() string { return r.Err.Error() }
func (r Relayed) Unwrap() error { return r.Err }
