package blobmem

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A trip is the life of one immutable payload, both ends of it. A dup stands for passing it.
type trip struct {
	data, copied      []byte
	inPlace, withView bool // how it is written, and read
}

func (t trip) touch(view []byte) {
	for i := 0; i < len(view); i += os.Getpagesize() {
		t.copied[0] += view[i]
	}
}

func (t trip) bare() error {
	size := len(t.data)
	fd, err := unix.MemfdCreate("bare", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return err
	}
	if t.inPlace {
		_ = unix.Ftruncate(fd, int64(size))
		view, mapErr := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
		copy(view, t.data)
		err = errors.Join(mapErr, unix.Munmap(view))
	} else {
		_, err = unix.Write(fd, t.data)
	}
	_, sealErr := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_WRITE)
	got, dupErr := unix.Dup(fd)
	if err := errors.Join(err, sealErr, dupErr, unix.Close(fd)); err != nil {
		return err
	}
	defer unix.Close(got)
	if !t.withView {
		_, err = unix.Pread(got, t.copied, 0)
		return err
	}
	view, err := unix.Mmap(got, 0, size, unix.PROT_READ, unix.MAP_SHARED|unix.MAP_POPULATE)
	t.touch(view)
	return errors.Join(err, unix.Munmap(view))
}

func (t trip) blob() (err error) {
	var b *Blob
	if t.inPlace {
		b, err = New(len(t.data))
		copy(b.View(), t.data)
	} else {
		b, err = From(t.data)
	}
	h, exportErr := b.Export(0)
	b.Release()
	got, importErr := Import(h)
	defer got.Release()
	if err := errors.Join(err, exportErr, importErr); err != nil {
		return err
	}
	if t.withView {
		t.touch(got.View())
		return nil
	}
	_, err = got.ReadAt(t.copied, 0)
	return err
}

// BenchmarkFresh times an immutable blob and the system calls that it cannot do without, in turns.
func BenchmarkFresh(b *testing.B) {
	for _, size := range []int{64 << 10, 1 << 20} {
		for i, name := range []string{"From-ReadAt", "From-View", "New-ReadAt", "New-View"} {
			t := trip{data: ones(size), copied: ones(size), inPlace: i >= 2, withView: i%2 == 1}
			b.Run(fmt.Sprintf("%s-%dKiB", name, size>>10), func(b *testing.B) {
				var times [2][]time.Duration
				for b.Loop() {
					for way, run := range []func() error{t.bare, t.blob} {
						start := time.Now()
						err := run()
						times[way] = append(times[way], time.Since(start))
						check(b, err)
					}
				}
				median := func(way int) float64 { return float64(slices.Sorted(slices.Values(times[way]))[b.N/2]) }
				b.ReportMetric(median(1), "ns/op")
				b.ReportMetric(median(1)/median(0), "blob/bare")
			})
		}
	}
}
