package parcel_test

import (
	"io"
	"os"
	"runtime/debug"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/parcel"
)

// withoutGC keeps finalizers from hiding a leak.
func withoutGC(t *testing.T) {
	percent := debug.SetGCPercent(-1)
	t.Cleanup(func() { debug.SetGCPercent(percent) })
}

func nextText(t *testing.T, f *os.File, n int) string {
	t.Helper()
	b := make([]byte, n)
	_, err := io.ReadFull(f, b)
	must(t, err)
	return string(b)
}

func TestFileOwnership(t *testing.T) {
	withoutGC(t)
	f := tempFile(t, "abcd")
	p := parcel.New()
	p.WriteFile(f)
	flags, err := unix.FcntlInt(uintptr(p.Contents().FDs[0]), unix.F_GETFD, 0)
	must(t, err)
	wantEqual(t, []int{flags, openFDs(t, f)}, []int{unix.FD_CLOEXEC, 2})
	p.Reset()
	wantEqual(t, openFDs(t, f), 1)

	p.WriteParcelFile(f)
	p.WriteFile(f) // never read
	p = roundTrip(t, p)
	got := p.ReadParcelFile()
	p.Rewind()
	wantEqual(t, p.ReadParcelFile(), (*os.File)(nil))
	wantErr(t, p.Err(), parcel.ErrMalformed)
	p.Release()
	wantEqual(t, openFDs(t, f), 2)
	wantEqual(t, nextText(t, f, 2)+nextText(t, got, 2), "abcd") // one position
	must(t, got.Close())
	wantEqual(t, openFDs(t, f), 1)
}

func TestStatusChannelIsClosed(t *testing.T) {
	withoutGC(t)
	f, channel := tempFile(t, "a"), tempFile(t, "")
	p := parcel.New()
	p.WriteBool(true)
	p.WriteBool(true)
	p.WriteFile(f)
	p.WriteFile(channel)
	got := p.ReadParcelFile()
	defer got.Close()
	must(t, p.EnforceConsumed())
	p.Release()
	wantEqual(t, []any{nextText(t, got, 1), openFDs(t, channel)}, []any{"a", 1})
}

func TestUnwritableFiles(t *testing.T) {
	f := tempFile(t, "")
	p := raw(nil)
	p.WriteFile(f)
	wantErr(t, p.Err(), parcel.ErrReadOnly)
	wantEqual(t, openFDs(t, f), 1)

	must(t, f.Close())
	for file, want := range map[*os.File]error{nil: parcel.ErrUnexpectedNull, f: os.ErrClosed} {
		p = parcel.New()
		p.WriteFile(file)
		wantErr(t, p.Err(), want)
	}
}

func TestFailedContainersCloseTheirFiles(t *testing.T) {
	withoutGC(t)
	f := tempFile(t, "")
	for name, c := range map[string]struct{ write, read func(*P) }{
		"array": {
			func(p *P) { parcel.WriteSlice(p, []*os.File{f, f}, (*P).WriteFile) },
			func(p *P) { parcel.ReadSlice(p, (*P).ReadFile) },
		},
		"map":        {func(p *P) { p.WriteMap(map[any]any{"a": f, "b": f}) }, reader((*P).ReadMap)},
		"parcelable": {func(p *P) { p.WriteParcelable(&attachment{File: f}) }, reader(parcel.ReadNullable[attachment])},
	} {
		t.Run(name, func(t *testing.T) {
			p := parcel.New()
			p.WriteFile(f)
			c.write(p)
			cut := p.Contents()
			cut.Data = cut.Data[:len(cut.Data)-4]
			p.Attach(nil, &cut)
			earlier := p.ReadFile()
			c.read(p)
			wantErr(t, p.Err(), parcel.ErrMalformed)
			p.Release()
			must(t, earlier.Close())
			wantEqual(t, openFDs(t, f), 1)
		})
	}
}
