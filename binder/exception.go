package binder

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/parcel"
)

// ExceptionCode is the kind of an [Exception]. The values are Android's.
type ExceptionCode int32

// The kinds of exception.
const (
	CodeSecurity        ExceptionCode = -1
	CodeBadParcelable   ExceptionCode = -2
	CodeIllegalArgument ExceptionCode = -3
	CodeNullPointer     ExceptionCode = -4
	CodeIllegalState    ExceptionCode = -5
	CodeUnsupported     ExceptionCode = -7
	CodeServiceSpecific ExceptionCode = -8
)

// Codes of the status header that no [Exception] has.
const (
	statusOK         = 0
	statusParcelable = -9
	statusFatHeader  = -128
	statusRefusal    = -129 // Android's "transport failure", which it never writes
)

// maxErrorText keeps a failure, in UTF-16 and with its header, within what passes any limit on parcels.
const maxErrorText = (fault.MaxFailureReply - 64) / 2

var exceptionNames = map[ExceptionCode]string{
	CodeSecurity: "security error", CodeBadParcelable: "bad parcelable", CodeIllegalArgument: "illegal argument",
	CodeNullPointer: "null value", CodeIllegalState: "illegal state", CodeUnsupported: "unsupported operation",
	CodeServiceSpecific: "service error",
}

func (c ExceptionCode) String() string {
	if name, ok := exceptionNames[c]; ok {
		return name
	}
	return fmt.Sprintf("exception %d", int32(c))
}

// An Exception is a handler's error as its caller gets it. A handler chooses the kind by wrapping one
// of the variables below; any other error, and a panic, arrives as [ErrIllegalState] with its text.
// Under errors.Is it also matches the sentinels that the handler's error did; see [RegisterError].
type Exception struct {
	Code ExceptionCode
	// Message comes from the peer: treat it as untrusted text.
	Message string
	// ServiceCode is the service's own code, with CodeServiceSpecific.
	ServiceCode int32

	names sentinelNames
}

// Each of these matches every [Exception] of its kind under errors.Is.
var (
	ErrSecurity        error = &Exception{Code: CodeSecurity}
	ErrBadParcelable   error = &Exception{Code: CodeBadParcelable}
	ErrIllegalArgument error = &Exception{Code: CodeIllegalArgument}
	ErrNullPointer     error = &Exception{Code: CodeNullPointer}
	ErrIllegalState    error = &Exception{Code: CodeIllegalState}
	ErrUnsupported     error = &Exception{Code: CodeUnsupported}
	ErrServiceSpecific error = &Exception{Code: CodeServiceSpecific}
)

// ServiceError returns a service-specific exception. Under errors.Is it matches any other with the
// same code, so both sides can share it as a variable.
func ServiceError(code int32, message string) error {
	return &Exception{Code: CodeServiceSpecific, ServiceCode: code, Message: message}
}

func (e *Exception) Error() string {
	if e.Message == "" {
		return e.kind()
	}
	return e.kind() + ": " + e.Message
}

func (e *Exception) kind() string {
	if e.Code == CodeServiceSpecific && error(e) != ErrServiceSpecific { //nolint:errorlint // identity is meant
		return fmt.Sprintf("%v %d", e.Code, e.ServiceCode)
	}
	return e.Code.String()
}

// Is matches an exception of the same kind and service code, and the sentinels that came with e.
// [CodeUnsupported] matches [errors.ErrUnsupported].
func (e *Exception) Is(target error) bool {
	if e.names.match(target) || e.Code == CodeUnsupported && target == errors.ErrUnsupported {
		return true
	}
	t, ok := target.(*Exception)
	return ok && t.Code == e.Code && (target == ErrServiceSpecific || t.ServiceCode == e.ServiceCode)
}

// exceptionFor returns err as it will cross to the caller.
func exceptionFor(err error) Exception {
	crossing := Exception{Code: CodeIllegalState, Message: err.Error()}
	var wrapped *Exception
	switch {
	case errors.As(err, &wrapped):
		crossing.Code, crossing.ServiceCode = wrapped.Code, wrapped.ServiceCode
		// The caller's Error puts the kind in front again.
		if rest, ok := strings.CutPrefix(crossing.Message, wrapped.kind()); ok {
			crossing.Message = strings.TrimPrefix(rest, ": ")
		}
	case errors.Is(err, parcel.ErrUnexpectedNull):
		crossing.Code = CodeNullPointer
	case errors.Is(err, parcel.ErrMalformed):
		crossing.Code = CodeBadParcelable
	case errors.Is(err, errors.ErrUnsupported):
		crossing.Code = CodeUnsupported
	}
	if crossing.Code == statusOK || crossing.Code <= statusParcelable {
		crossing.Code = CodeIllegalState
	}
	return crossing
}

// LocalError makes the error of a handler that was called directly match what a caller in another
// process would get, besides what it matches already. It is for generated code.
func LocalError(err error) error {
	if err == nil {
		return nil
	}
	return localError(err)
}

func localError(err error) error {
	if _, ok := errors.AsType[*Exception](err); ok || refusalKind(err, true) >= 0 {
		return err
	}
	return fmt.Errorf("%w: %w", &Exception{Code: exceptionFor(err).Code}, err)
}

// WriteStatus writes Android's status header: success for nil, else err as an exception. A stub
// writes success before its results, and need only return an error. Only a returned error takes its
// sentinels along, because here the reader may go on to read what follows the header.
func WriteStatus(p *parcel.Parcel, err error) {
	if err == nil {
		p.WriteInt32(statusOK)
		return
	}
	writeException(p, exceptionFor(err), maxErrorText)
}

func writeException(p *parcel.Parcel, e Exception, maxText int) {
	p.WriteInt32(int32(e.Code))
	writeErrorText(p, e.Message, maxText)
	p.WriteInt32(0) // no stack trace
	if e.Code == CodeServiceSpecific {
		p.WriteInt32(e.ServiceCode)
	}
}

func writeErrorText(p *parcel.Parcel, text string, most int) {
	p.WriteString(strings.ToValidUTF8(text[:min(len(text), most)], "\uFFFD"))
}

// ReadStatus reads a status header, and returns its exception or the parcel's own error.
func ReadStatus(p *parcel.Parcel) error {
	code := p.ReadInt32()
	if code == statusOK {
		return p.Err()
	}
	return readFailure(p, code)
}

func readFailure(p *parcel.Parcel, code int32) error {
	var err error
	switch code {
	case statusFatHeader:
		skipSized(p)
	case statusRefusal:
		err = readRefusal(p)
	default:
		e := &Exception{Code: ExceptionCode(code)}
		if message := p.ReadNullableString(); message != nil {
			e.Message = *message
		}
		skipSized(p) // the stack trace
		if e.Code == CodeServiceSpecific {
			e.ServiceCode = p.ReadInt32()
		}
		err = e
	}
	if p.Err() != nil {
		return p.Err()
	}
	return err
}

// skipSized skips a block whose size counts itself, or is 0.
func skipSized(p *parcel.Parcel) {
	for left := p.ReadInt32() - 4; left > 0 && p.Err() == nil; left -= 4 {
		p.ReadInt32()
	}
}

// refusalKinds are the errors that cross as themselves. The index is on the wire, so only append.
var refusalKinds = [...]error{
	ErrUnknownTransaction, ErrWrongInterface, context.Canceled, context.DeadlineExceeded,
	ErrTooLarge, ErrDeadObject, ErrBadHandle, ErrFilesRefused, ErrNoResources, ErrProtocol,
}

// handlerRefusals is how many of them a handler can cause. The rest would mislead if they came from
// a call that the handler made: its caller would take another object's death for this one's.
const handlerRefusals = 4

// refusalKind returns err's index in refusalKinds, or -1 if it crosses as an exception.
func refusalKind(err error, fromHandler bool) int {
	kinds := refusalKinds[:]
	if _, relayed := errors.AsType[fault.Relayed](err); fromHandler && !relayed {
		kinds = kinds[:handlerRefusals]
	}
	if _, ok := errors.AsType[*Exception](err); ok {
		return -1
	}
	return slices.IndexFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}

// writeFailure writes the reply for a failed call. It holds no results, so the names of sentinels can come
// last, where a reader that does not know of them never looks.
func writeFailure(p *parcel.Parcel, err error, fromHandler bool) {
	var names sentinelNames
	if fromHandler {
		names = namesFor(err)
	}
	maxText := maxErrorText - len(names)
	if kind := refusalKind(err, fromHandler); kind < 0 {
		writeException(p, exceptionFor(err), maxText)
	} else {
		writeRefusal(p, kind, err, maxText)
	}
	names.write(p)
}

func writeRefusal(p *parcel.Parcel, kind int, err error, maxText int) {
	size := new(TooLargeError)
	errors.As(err, &size)
	p.WriteInt32(statusRefusal)
	p.WriteInt32(int32(kind))
	writeErrorText(p, err.Error(), maxText)
	p.WriteBool(size.Reply)
	p.WriteInt64(int64(size.Size))
	p.WriteInt64(int64(size.Limit))
}

// refusal is one of refusalKinds in the peer's words.
type refusal struct {
	kind  error
	text  string
	names sentinelNames
}

func (r *refusal) Error() string { return r.text }
func (r *refusal) Unwrap() error { return r.kind }

func (r *refusal) Is(target error) bool { return r.names.match(target) }

func readRefusal(p *parcel.Parcel) error {
	i, text := p.ReadInt32(), p.ReadString()
	size := &TooLargeError{Reply: p.ReadBool(), Size: int(p.ReadInt64()), Limit: int(p.ReadInt64())}
	switch {
	case i < 0 || int(i) >= len(refusalKinds):
		return &Exception{Code: CodeIllegalState, Message: text}
	case size.Limit > 0:
		return size
	case i < handlerRefusals && text == refusalKinds[i].Error():
		return refusalKinds[i]
	}
	return &refusal{kind: refusalKinds[i], text: text}
}
