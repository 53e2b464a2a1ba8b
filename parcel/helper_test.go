package parcel_test

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

// P shortens the many method expressions in these tests.
type P = parcel.Parcel

// failer is what *testing.T and *rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func wantErr(t failer, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func wantEqual(t failer, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %#v, want %#v", got, want)
	}
}

// words returns the bytes of a run of 32-bit values.
func words(values ...int32) (b []byte) {
	for _, v := range values {
		b = binary.LittleEndian.AppendUint32(b, uint32(v))
	}
	return b
}

// raw returns a received parcel with the given data.
func raw(data []byte) *P {
	p := parcel.New()
	p.Attach(nil, &parcel.Contents{Data: data, ReadOnly: true})
	return p
}

// roundTrip does what a transport does: it releases p and returns the receiver's copy.
func roundTrip(t failer, p *P) *P {
	t.Helper()
	must(t, p.Err())
	c := parcel.Contents{Data: p.Bytes(), Objects: p.Contents().Objects, ReadOnly: true}
	for _, fd := range p.Contents().FDs {
		dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		must(t, err)
		c.FDs = append(c.FDs, dup)
	}
	p.Release()
	received := parcel.New()
	received.Attach(nil, &c)
	return received
}

// dirtyMemory hands out exactly what is asked for, full of an older message.
type dirtyMemory struct {
	limit, releases int
}

var errNoRoom = errors.New("no room")

func (m *dirtyMemory) Grow(data []byte, need int) ([]byte, error) {
	if m.limit > 0 && need > m.limit {
		return nil, errNoRoom
	}
	grown := make([]byte, need)
	for i := copy(grown, data); i < need; i++ {
		grown[i] = 0xa5
	}
	return grown[:len(data)], nil
}

func (*dirtyMemory) Recipient() blob.Recipient { return 42 }

func (m *dirtyMemory) Release() { m.releases++ }

// dirty returns an empty parcel in which any byte left unwritten shows.
func dirty() *P {
	p := parcel.New()
	p.Attach(&dirtyMemory{}, &parcel.Contents{})
	return p
}

// tempFile returns a file that holds text, positioned at its start.
func tempFile(t *testing.T, text string) *os.File {
	t.Helper()
	name := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(name, []byte(text), 0o600))
	f, err := os.Open(name)
	must(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

// openFDs counts this process's descriptors for the same file as f, f included.
func openFDs(t *testing.T, f *os.File) (n int) {
	t.Helper()
	want, err := f.Stat()
	must(t, err)
	names, err := filepath.Glob("/proc/self/fd/*")
	must(t, err)
	for _, name := range names {
		if got, err := os.Stat(name); err == nil && os.SameFile(got, want) {
			n++
		}
	}
	return n
}

type token struct{ name string }

func (*token) IsAlive() bool { return true }

// point is written as generated code writes a structured parcelable.
type point struct{ X, Y int32 }

func (*point) ParcelableName() string { return "test.Point" }

func (v *point) WriteParcel(p *P) {
	body := p.BeginBody()
	p.WriteInt32(v.X)
	p.WriteInt32(v.Y)
	p.EndBody(body)
}

func (v *point) ReadParcel(p *P) {
	body := p.EnterBody()
	if p.More(body) {
		v.X = p.ReadInt32()
	}
	if p.More(body) {
		v.Y = p.ReadInt32()
	}
	p.LeaveBody(body)
}

// node is recursive and has no size, like a union.
type node struct{ Next *node }

func (*node) ParcelableName() string { return "test.Node" }
func (v *node) WriteParcel(p *P)     { parcel.WriteNullable(p, v.Next) }
func (v *node) ReadParcel(p *P)      { v.Next = parcel.ReadNullable[node](p) }

// attachment holds one of everything that refers to a parcel's tables.
type attachment struct {
	Owner parcel.Object
	File  *os.File
	Inner parcel.Holder
}

func (*attachment) ParcelableName() string { return "test.Attachment" }

func (v *attachment) WriteParcel(p *P) {
	p.WriteObject(v.Owner)
	p.WriteParcelFile(v.File)
	p.WriteHolder(v.Inner, parcel.StabilityLocal)
}

func (v *attachment) ReadParcel(p *P) {
	*v = attachment{p.ReadObject(), p.ReadParcelFile(), p.ReadHolder(parcel.StabilityLocal)}
}
