package binder_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
)

var (
	errLent     = errors.New("lent")
	errOverdue  = fmt.Errorf("overdue: %w", binder.ErrIllegalArgument)
	errOrphan   = fmt.Errorf("orphan: %w", binder.ErrDeadObject)
	errUnlisted = errors.New("unlisted")
)

// ignorantEnv keeps a probe from registering the errors above.
const ignorantEnv = "TEST_REGISTER_NO_ERRORS"

func init() {
	if os.Getenv(ignorantEnv) != "" {
		return
	}
	for name, err := range map[string]error{"test.Lent": errLent, "test.Overdue": errOverdue, "test.Orphan": errOrphan} {
		if err := binder.RegisterError(name, err); err != nil {
			panic(err)
		}
	}
}

var crossingSentinels = []error{
	fs.ErrNotExist, fs.ErrPermission, fs.ErrExist, fs.ErrClosed, io.EOF, io.ErrUnexpectedEOF, errors.ErrUnsupported,
	os.ErrDeadlineExceeded, syscall.ENOENT, syscall.ENOSPC, syscall.EPERM, errLent, errOverdue, errOrphan,
}

var sentinelCases = []struct{ returned, kind error }{
	{io.EOF, binder.ErrIllegalState},
	{fmt.Errorf("header: %w", io.ErrUnexpectedEOF), binder.ErrIllegalState},
	{&fs.PathError{Op: "open", Path: "a", Err: syscall.ENOENT}, binder.ErrIllegalState},
	{errors.Join(syscall.EEXIST, syscall.ENOSPC, errUnlisted, errLent), binder.ErrIllegalState},
	{syscall.ENOSYS, binder.ErrUnsupported},
	{errors.Join(binder.ErrSecurity, syscall.EACCES, errors.ErrUnsupported), binder.ErrSecurity},
	{fmt.Errorf("%w: %w", binder.ServiceError(3, "shut"), fs.ErrClosed), binder.ServiceError(3, "")},
	{errOverdue, binder.ErrIllegalArgument},
	{errors.Join(context.DeadlineExceeded, os.ErrDeadlineExceeded, errors.ErrUnsupported), context.DeadlineExceeded},
	{fmt.Errorf("%w%.0w", context.Canceled, errLent), context.Canceled},
	{fmt.Errorf("%s: %w", strings.Repeat("x", 100_000), errLent), binder.ErrIllegalState},
	{errors.New(io.EOF.Error()), binder.ErrIllegalState},
	{errOrphan, binder.ErrIllegalState},
}

// opFailWithSentinel(i) returns the error of sentinelCases[i].
var opFailWithSentinel = define(func(_ context.Context, c call) error { return sentinelCases[read[int](c.req)].returned })

func wantSentinelsOf(t *testing.T, got, returned error) {
	t.Helper()
	for _, sentinel := range crossingSentinels {
		wantEqual(t, fmt.Sprintf("%.80q matches %q", got, sentinel), errors.Is(got, sentinel), errors.Is(returned, sentinel))
	}
}

func TestSentinelsCross(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		middle, last := r.startWith(bindertest.Env(ignorantEnv+"=1")), r.start()
		small := r.warm(r.find(r.Connect(binder.WithMaxParcelSize(1024)), last))
		for i, c := range sentinelCases {
			for _, err := range []error{
				invoke(r.ctx, small, opFailWithSentinel, i),
				invoke(r.ctx, middle.obj, opRelay, last.obj, opFailWithSentinel, i),
			} {
				wantOnly(t, err, c.kind)
				wantSentinelsOf(t, err, c.returned)
				wantEqual(t, "matches an error that nobody registered", errors.Is(err, errUnlisted), false)
				_, got := err.(*binder.Exception)     //nolint:errorlint // programs may assert the type
				_, want := c.kind.(*binder.Exception) //nolint:errorlint // likewise
				wantEqual(t, "is an *Exception", got, want)
			}
		}
	})
}

func TestSentinelsOfALocalCall(t *testing.T) {
	for i, c := range sentinelCases {
		err := invoke(t.Context(), localProbe(), opFailWithSentinel, i)
		wantErr(t, err, c.kind)
		wantSentinelsOf(t, err, c.returned)
	}
}

type listError []string

func (listError) Error() string { return "list" }

func TestRegisterErrorRefuses(t *testing.T) {
	for _, c := range []struct {
		name string
		err  error
		text string
	}{
		{"test.Lent", errLent, "taken"},
		{"test.Lent", errUnlisted, "taken"},
		{"io.EOF", errUnlisted, "taken"},
		{"syscall.Errno.2", errUnlisted, "taken"},
		{"", errUnlisted, "1 to 128"},
		{"a b", errUnlisted, "no space"},
		{strings.Repeat("a", 129), errUnlisted, "1 to 128"},
		{"test.Nil", nil, "nil"},
		{"test.List", listError{}, "cannot be compared"},
	} {
		wantErr(t, binder.RegisterError(c.name, c.err), binder.ErrIllegalArgument, c.name, c.text)
	}
	for _, err := range distinctErrors[slices.Index(distinctErrors, binder.ErrUnknownTransaction):] {
		wantErr(t, binder.RegisterError("test.Transport", err), binder.ErrIllegalArgument, "the call itself")
	}
}
