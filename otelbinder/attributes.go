package otelbinder

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"

	"github.com/gobinder/gobinder/binder"
)

const (
	system      = "binder"
	otherMethod = "_OTHER" // the conventions' name for every method that is not known
)

// What the conventions have no key for. Only the first is on metrics, since peers choose the others' values.
const (
	interfaceKey   = attribute.Key("binder.interface")
	codeKey        = attribute.Key("binder.code")
	onewayKey      = attribute.Key("binder.oneway")
	requestSizeKey = attribute.Key("binder.request.size")
	replySizeKey   = attribute.Key("binder.reply.size")
	callerPIDKey   = attribute.Key("binder.caller.pid")
	callerUIDKey   = attribute.Key("binder.caller.uid")
	serviceCodeKey = attribute.Key("binder.service_error")
)

// A method is the names of a call, either of which may be empty.
type method struct{ iface, name string }

func methodOf(call *binder.Call) method { return method{call.Interface, call.Method} }

// names returns the span's name and the value of rpc.method.
func (m method) names() (span, qualified string) {
	if m.iface == "" || m.name == "" {
		return system, otherMethod
	}
	qualified = m.iface + "/" + m.name
	return qualified, qualified
}

func (m method) appendAttributes(attrs []attribute.KeyValue) []attribute.KeyValue {
	_, qualified := m.names()
	attrs = append(attrs, semconv.RPCSystemNameKey.String(system), semconv.RPCMethod(qualified))
	if m.iface != "" {
		attrs = append(attrs, interfaceKey.String(m.iface))
	}
	return attrs
}

func appendStatus(attrs []attribute.KeyValue, status string) []attribute.KeyValue {
	attrs = append(attrs, semconv.RPCStatusCode(status))
	if status != statusOK {
		attrs = append(attrs, semconv.ErrorTypeKey.String(status))
	}
	return attrs
}

// The statuses are a fixed set, whatever a peer sends.
const (
	statusOK    = "OK"
	statusPanic = "PANIC"
	statusOther = "_OTHER"
)

var exceptionStatuses = map[binder.ExceptionCode]string{
	binder.CodeSecurity: "SECURITY", binder.CodeBadParcelable: "BAD_PARCELABLE", binder.CodeIllegalArgument: "ILLEGAL_ARGUMENT",
	binder.CodeNullPointer: "NULL_POINTER", binder.CodeIllegalState: "ILLEGAL_STATE", binder.CodeUnsupported: "UNSUPPORTED",
	binder.CodeServiceSpecific: "SERVICE_SPECIFIC",
}

var failureStatuses = []struct {
	err    error
	status string
}{
	{context.Canceled, "CANCELLED"},
	{context.DeadlineExceeded, "DEADLINE_EXCEEDED"},
	{binder.ErrUnknownTransaction, "UNKNOWN_TRANSACTION"},
	{binder.ErrWrongInterface, "WRONG_INTERFACE"},
	{binder.ErrDeadObject, "DEAD_OBJECT"},
	{binder.ErrBrokerGone, "BROKER_GONE"},
	{binder.ErrClosed, "CLOSED"},
	{binder.ErrReleased, "RELEASED"},
	{binder.ErrBadHandle, "BAD_HANDLE"},
	{binder.ErrBufferFull, "BUFFER_FULL"},
	{binder.ErrTooLarge, "TOO_LARGE"},
	{binder.ErrQuota, "QUOTA"},
	{binder.ErrNoResources, "NO_RESOURCES"},
	{binder.ErrFilesRefused, "FILES_REFUSED"},
	{binder.ErrProtocol, "PROTOCOL"},
}

func statusOf(err error) string {
	if err == nil {
		return statusOK
	}
	e, isException := errors.AsType[*binder.Exception](err)
	if !isException {
		for _, f := range failureStatuses {
			if errors.Is(err, f.err) {
				return f.status
			}
		}
		e, isException = errors.AsType[*binder.Exception](binder.LocalError(err)) // as the caller will get it
	}
	if isException && exceptionStatuses[e.Code] != "" {
		return exceptionStatuses[e.Code]
	}
	return statusOther
}

func serviceCode(err error) (int, bool) {
	if e, ok := errors.AsType[*binder.Exception](err); ok && e.Code == binder.CodeServiceSpecific {
		return int(e.ServiceCode), true
	}
	return 0, false
}
