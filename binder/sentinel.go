package binder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/gobinder/gobinder/parcel"
)

const (
	maxSentinelName  = 128
	maxSentinelNames = 4096 // bytes, of all that one error matches

	// sentinelMark starts the names, which follow the exception in the reply of a failed call.
	sentinelMark = 'E'<<24 | 'R'<<16 | 'R'<<8 | 'S'

	errnoPrefix     = "syscall.Errno."
	unsupportedName = "errors.ErrUnsupported"
)

// A sentinel is an error that other processes know by its name.
type sentinel struct {
	name string
	err  error
}

// The names are on the wire, so never change one. The list only grows.
var sentinels = struct {
	sync.RWMutex
	list []sentinel
}{list: []sentinel{
	{unsupportedName, errors.ErrUnsupported},
	{"io.EOF", io.EOF},
	{"io.ErrUnexpectedEOF", io.ErrUnexpectedEOF},
	{"io.ErrClosedPipe", io.ErrClosedPipe},
	{"io.ErrNoProgress", io.ErrNoProgress},
	{"io.ErrShortBuffer", io.ErrShortBuffer},
	{"io.ErrShortWrite", io.ErrShortWrite},
	{"io/fs.ErrClosed", fs.ErrClosed},
	{"io/fs.ErrExist", fs.ErrExist},
	{"io/fs.ErrInvalid", fs.ErrInvalid},
	{"io/fs.ErrNotExist", fs.ErrNotExist},
	{"io/fs.ErrPermission", fs.ErrPermission},
	{"net.ErrClosed", net.ErrClosed},
	{"os.ErrDeadlineExceeded", os.ErrDeadlineExceeded},
	{"os.ErrNoDeadline", os.ErrNoDeadline},
	{"os.ErrProcessDone", os.ErrProcessDone},
}}

func knownSentinels() []sentinel {
	sentinels.RLock()
	defer sentinels.RUnlock()
	return sentinels.list
}

// transportErrors say what became of the call itself, so a peer must not be able to name one.
var transportErrors = []error{
	ErrNoBroker, ErrRefused, ErrDeadObject, ErrBrokerGone, ErrClosed, ErrReleased, ErrBadHandle, ErrBufferFull,
	ErrTooLarge, ErrQuota, ErrNoResources, ErrFilesRefused, ErrProtocol, ErrUnknownTransaction, ErrWrongInterface,
	ErrContextManagerExists, ErrExpired, context.Canceled, context.DeadlineExceeded,
}

// RegisterError lets a sentinel error cross processes: if a handler's error matches it under errors.Is,
// so does the caller's. Both must register it under the same name, usually in an init function; a process
// that only passes the error on need not. The sentinels of packages io and io/fs, and every syscall.Errno,
// cross without this.
//
// The name, such as "example.com/books.ErrLent", has 1 to 128 printable ASCII characters and no space.
// It is an error to give a name twice, or to register an error that reports a failure of the call itself,
// such as [ErrDeadObject].
func RegisterError(name string, err error) error {
	sentinels.Lock()
	defer sentinels.Unlock()
	var problem string
	switch {
	case !isSentinelName(name):
		problem = fmt.Sprintf("a name has 1 to %d printable ASCII characters and no space", maxSentinelName)
	case strings.HasPrefix(name, errnoPrefix) || slices.ContainsFunc(sentinels.list, func(s sentinel) bool { return s.name == name }):
		problem = "the name is taken"
	case err == nil:
		problem = "the error is nil"
	case !reflect.ValueOf(err).Comparable():
		problem = fmt.Sprintf("a %T cannot be compared", err)
	case slices.Contains(transportErrors, err):
		problem = fmt.Sprintf("%q reports a failure of the call itself", err)
	default:
		sentinels.list = append(sentinels.list, sentinel{name, err})
		return nil
	}
	return fmt.Errorf("%w: cannot register the error %q: %s", ErrIllegalArgument, name, problem)
}

func isSentinelName(name string) bool {
	return name != "" && len(name) <= maxSentinelName && !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' })
}

func errnoName(errno syscall.Errno) string { return fmt.Sprintf("%s%d", errnoPrefix, uint(errno)) }

// sentinelNames are those that an error matched where it arose, each followed by a space. As a string
// they leave an [Exception] comparable.
type sentinelNames string

func (n sentinelNames) has(name string) bool { return strings.Contains(" "+string(n), " "+name+" ") }

func (n *sentinelNames) add(name string) {
	if len(*n)+len(name) < maxSentinelNames && isSentinelName(name) && !n.has(name) {
		*n += sentinelNames(name + " ")
	}
}

// match reports whether target is one of the named errors. What those wrap does not count, or a peer could
// reach transportErrors through one.
func (n sentinelNames) match(target error) bool {
	if n == "" {
		return false
	}
	if errno, ok := target.(syscall.Errno); ok && n.has(errnoName(errno)) { //nolint:errorlint // identity is meant
		return true
	}
	return slices.ContainsFunc(knownSentinels(), func(s sentinel) bool {
		return s.err == target && n.has(s.name) //nolint:errorlint // identity is meant
	})
}

// namesFor returns the names that cross with a handler's error.
func namesFor(err error) (n sentinelNames) {
	implied := refusalKind(err, true) < 0 && exceptionFor(err).Code == CodeUnsupported
	for _, s := range knownSentinels() {
		if errors.Is(err, s.err) && (s.name != unsupportedName || !implied) {
			n.add(s.name)
		}
	}
	n.addUnlisted(err)
	return n
}

// addUnlisted adds the errnos in err's tree, and the names that came from further calls, which this process
// need not know.
func (n *sentinelNames) addUnlisted(err error) {
	var received sentinelNames
	switch err := err.(type) { //nolint:errorlint // this is the walk
	case syscall.Errno:
		n.add(errnoName(err))
	case *Exception:
		received = err.names
	case *refusal:
		received = err.names
	case interface{ Unwrap() error }:
		n.addUnlisted(err.Unwrap())
	case interface{ Unwrap() []error }:
		for _, inner := range err.Unwrap() {
			n.addUnlisted(inner)
		}
	}
	for name := range strings.FieldsSeq(string(received)) {
		n.add(name)
	}
}

func (n sentinelNames) write(p *parcel.Parcel) {
	if n != "" {
		p.WriteInt32(sentinelMark)
		p.WriteString8(string(n))
	}
}

// withNames adds to err, which was just read from p, the names that follow it. If anything else follows,
// err stands as it is.
func withNames(p *parcel.Parcel, err error) error {
	if p.Remaining() == 0 || p.ReadInt32() != sentinelMark {
		return err
	}
	names := sentinelNames(p.ReadString8())
	if names == "" || len(names) > maxSentinelNames {
		return err
	}
	switch e := err.(type) { //nolint:errorlint // never wrapped
	case *Exception:
		e.names = names
	case *refusal:
		e.names = names
	default:
		if slices.Contains(refusalKinds[:handlerRefusals], err) {
			return &refusal{err, err.Error(), names}
		}
	}
	return err
}
