package wire

import (
	"context"
	"fmt"
	"math"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// A Status is Android's status_t: why a call failed, other than by an exception.
type Status int32

// The statuses that this project sends or gives a meaning.
const (
	OK                 Status = 0
	PermissionDenied   Status = -1
	WouldBlock         Status = -11
	NoMemory           Status = -12
	BadValue           Status = -22
	DeadObject         Status = -32
	InvalidOperation   Status = -38
	NotEnoughData      Status = -61
	UnknownTransaction Status = -74
	TimedOut           Status = -110
	Canceled           Status = -125
	UnknownError       Status = math.MinInt32
	BadType                   = UnknownError + 1
	FailedTransaction         = UnknownError + 2
	FDsNotAllowed             = UnknownError + 7
	UnexpectedNull            = UnknownError + 8
)

var statuses = map[Status]struct {
	name    string
	meaning error
}{
	PermissionDenied:   {"PERMISSION_DENIED", binder.ErrSecurity},
	-2:                 {"NAME_NOT_FOUND", nil},
	WouldBlock:         {"WOULD_BLOCK", nil},
	NoMemory:           {"NO_MEMORY", binder.ErrNoResources},
	-17:                {"ALREADY_EXISTS", nil},
	-19:                {"NO_INIT", nil},
	BadValue:           {"BAD_VALUE", binder.ErrBadParcelable},
	DeadObject:         {"DEAD_OBJECT", binder.ErrDeadObject},
	InvalidOperation:   {"INVALID_OPERATION", binder.ErrUnsupported},
	NotEnoughData:      {"NOT_ENOUGH_DATA", binder.ErrBadParcelable},
	UnknownTransaction: {"UNKNOWN_TRANSACTION", binder.ErrUnknownTransaction},
	-75:                {"BAD_INDEX", nil},
	TimedOut:           {"TIMED_OUT", context.DeadlineExceeded},
	Canceled:           {"ECANCELED", context.Canceled},
	UnknownError:       {"UNKNOWN_ERROR", nil},
	BadType:            {"BAD_TYPE", parcel.ErrWrongInterface},
	FailedTransaction:  {"FAILED_TRANSACTION", binder.ErrTooLarge},
	FDsNotAllowed:      {"FDS_NOT_ALLOWED", binder.ErrFilesRefused},
	UnexpectedNull:     {"UNEXPECTED_NULL", binder.ErrNullPointer},
}

func (s Status) Error() string {
	if known, ok := statuses[s]; ok {
		return fmt.Sprintf("rpcbinder: status %s (%d)", known.name, int32(s))
	}
	return fmt.Sprintf("rpcbinder: status %d", int32(s))
}

// Unwrap returns the error of package binder that means the same, or nil.
func (s Status) Unwrap() error { return statuses[s].meaning }
