package binder

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/parcel"
)

func TestSentinelsFollowAndroidsException(t *testing.T) {
	err := fmt.Errorf("%w: %w", ServiceError(7, "short"), io.EOF)
	status, failure := parcel.New(), parcel.New()
	WriteStatus(status, err)
	writeFailure(failure, err, true)
	if !bytes.HasPrefix(failure.Bytes(), status.Bytes()) || failure.Len() == status.Len() {
		t.Fatalf("the failure %x should be the status %x and more", failure.Bytes(), status.Bytes())
	}
	// A result that looks like names is still the reader's.
	if got := ReadStatus(failure); errors.Is(got, io.EOF) || failure.Len()-failure.Remaining() != status.Len() {
		t.Fatalf("ReadStatus read past the exception, and returned %v", got)
	}
}

func TestBadSentinelNamesLeaveTheException(t *testing.T) {
	for name, write := range map[string]func(*parcel.Parcel){
		"another mark": func(p *parcel.Parcel) { p.WriteInt32(1); p.WriteString8("io.EOF ") },
		"cut short":    func(p *parcel.Parcel) { p.WriteInt32(sentinelMark); p.WriteInt32(1 << 30) },
		"too many":     sentinelNames(strings.Repeat("io.EOF ", maxSentinelNames)).write,
		"unknown":      sentinelNames("xio.EOF io.EOFx binder.ErrDeadObject context.Canceled ").write,
	} {
		p := parcel.New()
		WriteStatus(p, ErrSecurity)
		write(p)
		got := forEngine{}.ReadFailure(p)
		for _, target := range append([]error{ErrSecurity, io.EOF}, transportErrors...) {
			if want := errors.Is(ErrSecurity, target); errors.Is(got, target) != want {
				t.Errorf("%s: errors.Is(%q, %q) is not %v", name, got, target, want)
			}
		}
	}
}

func TestPassedOnNamesAreLimited(t *testing.T) {
	errs := []error{io.EOF}
	for i := range maxSentinelNames {
		errs = append(errs, &Exception{Code: CodeSecurity, names: sentinelNames(fmt.Sprint(i, " "))})
	}
	p := parcel.New()
	writeFailure(p, errors.Join(errs...), true)
	if got := (forEngine{}).ReadFailure(p); !errors.Is(got, io.EOF) {
		t.Fatal("the names of others crowded out the handler's own")
	}
}
