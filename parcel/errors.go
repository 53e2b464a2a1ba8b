package parcel

import (
	"errors"
	"fmt"

	"github.com/gobinder/gobinder/internal/parcelrefs"
)

// Targets for [errors.Is].
var (
	// ErrMalformed matches every failure to read bad data.
	ErrMalformed = errors.New("parcel: malformed data")
	// ErrUnexpectedNull is null where a value is required. It comes with ErrMalformed, so test
	// for it first to tell them apart.
	ErrUnexpectedNull = errors.New("parcel: unexpected null")
	// ErrWrongInterface matches an [*InterfaceError].
	ErrWrongInterface = errors.New("parcel: wrong interface")
	// ErrInvalidValue is a value that cannot be written: text that is not UTF-8, a type with no
	// tag, too much data, or nesting beyond MaxDepth.
	ErrInvalidValue = errors.New("parcel: invalid value")
	// ErrReadOnly is a write to a parcel that was received.
	ErrReadOnly = errors.New("parcel: write to a read-only parcel")
	// ErrReleased is any use of a parcel after Release.
	ErrReleased = errors.New("parcel: use after Release")
)

// An InterfaceError reports a request that was meant for another interface.
type InterfaceError struct {
	Want string
	Got  string // shortened if very long; empty if the request has no readable token
}

func (e *InterfaceError) Error() string {
	return fmt.Sprintf("%v: the request is for %q, the object is %q", ErrWrongInterface, e.Got, e.Want)
}

// Is matches [ErrWrongInterface].
func (e *InterfaceError) Is(target error) bool { return target == ErrWrongInterface }

type nullError struct{ what string }

func (e nullError) Error() string {
	return fmt.Sprintf("%v: %s is required", ErrUnexpectedNull, e.what)
}

func (nullError) Is(target error) bool { return target == ErrUnexpectedNull || target == ErrMalformed }

type shortError struct{ need, have int }

func (e shortError) Error() string {
	return fmt.Sprintf("%d bytes are needed, %d remain", e.need, e.have)
}

func (shortError) Is(target error) bool { return target == parcelrefs.ErrShort }

// Malformed fails the parcel with an error that matches [ErrMalformed] and gives the read
// position. It is for a ReadParcel method that finds bad data, such as a union's unknown tag.
func (p *Parcel) Malformed(format string, args ...any) {
	if p.Err() == nil {
		p.Fail(fmt.Errorf("%w at byte %d: %w", ErrMalformed, p.live().pos, fmt.Errorf(format, args...)))
	}
}

func (p *Parcel) invalid(format string, args ...any) {
	if p.Err() == nil {
		p.Fail(fmt.Errorf("%w: %w", ErrInvalidValue, fmt.Errorf(format, args...)))
	}
}

func (p *Parcel) failNull(what string) {
	if p.Err() == nil {
		p.Fail(nullError{what})
	}
}

func (p *Parcel) failShort(need int) {
	if p.Err() == nil {
		p.Malformed("%w", shortError{need, p.Remaining()})
	}
}

func (p *Parcel) failTooLarge(size int) { p.invalid("%d bytes, the limit is %d", size, MaxSize) }

// shorten keeps a peer's text from swelling an error.
func shorten(s string) string {
	const most = 200
	count := 0
	for i := range s {
		if count++; count > most {
			return s[:i] + "..."
		}
	}
	return s
}
