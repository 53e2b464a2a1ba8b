package binder

import (
	"context"
	"errors"
	"fmt"

	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// Why a connection fails.
var (
	// ErrNoBroker means that nothing listens at the socket.
	ErrNoBroker = fault.ErrNoBroker
	// ErrRefused means that the broker did not let this process in, or cannot be trusted.
	ErrRefused = fault.ErrRefused
)

// Why a call fails, other than by an [Exception] from its handler.
var (
	// ErrDeadObject means that the object's process has died or is closing.
	ErrDeadObject = fault.ErrDeadObject
	// ErrBrokerGone means that the broker has stopped or cut this process off; see [Process.Reconnect].
	ErrBrokerGone = fault.ErrBrokerGone
	// ErrClosed means that this process has closed its connection, or that its private host has gone.
	ErrClosed = fault.ErrClosed
	// ErrReleased means that this process has called [Object.Release].
	ErrReleased = fault.ErrReleased
	// ErrBadHandle means that this process was never given the object, or not by this broker.
	ErrBadHandle = fault.ErrBadHandle
	// ErrBufferFull means that [Object.TrySend] would have had to wait.
	ErrBufferFull = errors.New("binder: the receiver's buffer is full")
	// ErrTooLarge matches a [TooLargeError], a parcel with too many objects or descriptors, and a call with
	// too much metadata.
	ErrTooLarge = fault.ErrTooLarge
	// ErrQuota matches a [QuotaError].
	ErrQuota = errors.New("binder: quota exceeded")
	// ErrNoResources means that the broker or one end is out of descriptors or memory.
	ErrNoResources = fault.ErrNoResources
	// ErrFilesRefused means that the object was made with [RefuseFiles].
	ErrFilesRefused = fault.ErrFilesRefused
	// ErrProtocol means that the peer wrote nonsense into shared memory.
	ErrProtocol = fault.ErrProtocol
	// ErrUnknownTransaction is what a handler returns for a code that it does not know.
	ErrUnknownTransaction = errors.New("binder: unknown transaction code")
	// ErrWrongInterface means that the request's token names an interface that the object lacks.
	ErrWrongInterface = parcel.ErrWrongInterface
	// ErrContextManagerExists means that another process is the context manager.
	ErrContextManagerExists = errors.New("binder: there is a context manager already")
	// ErrExpired means that a [Weak] reference's object has lost its last strong holder.
	ErrExpired = errors.New("binder: weak reference has expired")
)

// TooLargeError reports a parcel above the limit of one of the two ends; see [WithMaxParcelSize].
type TooLargeError struct {
	Reply       bool // false for the request
	Size, Limit int
}

func (e *TooLargeError) Error() string {
	what := "request"
	if e.Reply {
		what = "reply"
	}
	return fmt.Sprintf("binder: %s too large: %d bytes, limit %d", what, e.Size, e.Limit)
}

// Is matches [ErrTooLarge].
func (e *TooLargeError) Is(target error) bool { return target == ErrTooLarge }

// QuotaError reports an operation that would have exceeded one of the broker's quotas.
type QuotaError struct {
	// Quota is its key in the broker's configuration, such as "handles".
	Quota         string
	PerUser       bool // false for the quota of one process
	Wanted, Limit int64
}

func (e *QuotaError) Error() string {
	scope := "per-process"
	if e.PerUser {
		scope = "per-user"
	}
	return fmt.Sprintf("binder: %s quota %s exceeded: %d, limit %d", scope, e.Quota, e.Wanted, e.Limit)
}

// Is matches [ErrQuota].
func (e *QuotaError) Is(target error) bool { return target == ErrQuota }

// brokerError returns the error for a status from the broker.
func brokerError(status wire.Status, actual, limit uint64) error {
	if q, perUser, ok := status.Quota(); ok {
		return &QuotaError{Quota: q.String(), PerUser: perUser, Wanted: int64(actual), Limit: int64(limit)}
	}
	switch status {
	case wire.Dead:
		return ErrDeadObject
	case wire.BadHandle:
		return ErrBadHandle
	case wire.BufferFull:
		return fmt.Errorf("%w: this sender would hold %d bytes of it, limit %d", ErrBufferFull, actual, limit)
	case wire.Canceled:
		return context.Canceled
	case wire.NoResources:
		return fmt.Errorf("%w in the broker", ErrNoResources)
	case wire.Denied:
		return fmt.Errorf("%w: the broker does not allow this process to do that", ErrSecurity)
	case wire.ContextTaken:
		return ErrContextManagerExists
	case wire.LaneCorrupt:
		return fmt.Errorf("%w: a lane was corrupted", ErrProtocol)
	}
	return fmt.Errorf("binder: %v", status)
}
