//go:build linux

package blobmem

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
)

// A trip is the life of one immutable payload, both ends of it.
type trip struct {
	data, copied      []byte
	sockets           [2]int
	inPlace, withView bool // how it is written, and read
}

// pass takes over fd, and returns it as it comes out of a socket.
func (t trip) pass(fd int) (int, error) {
	if err := errors.Join(fdpass.SendMessage(t.sockets[0], t.data[:1], []int{fd}), unix.Close(fd)); err != nil {
		return -1, err
	}
	_, fds, err := fdpass.ReceiveMessage(t.sockets[1], t.copied[:1])
	if err != nil {
		return -1, err
	}
	return fds[0], nil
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
	got, passErr := t.pass(fd)
	if err := errors.Join(err, sealErr, passErr); err != nil {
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
	if err := errors.Join(err, exportErr); err != nil {
		return err
	}
	if h.FDs[0], err = t.pass(h.FDs[0]); err != nil {
		return err
	}
	got, err := Import(h)
	if err != nil {
		return err
	}
	defer got.Release()
	if t.withView {
		t.touch(got.View())
		return nil
	}
	_, err = got.ReadAt(t.copied, 0)
	return err
}

// BenchmarkFresh times an immutable blob and the system calls that it cannot do without, in turns.
func BenchmarkFresh(b *testing.B) {
	sockets, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	check(b, err)
	defer fdpass.CloseAll(sockets[:])
	for _, size := range []int{64 << 10, 1 << 20} {
		for i, name := range []string{"From-ReadAt", "From-View", "New-ReadAt", "New-View"} {
			t := trip{data: ones(size), copied: ones(size), sockets: sockets, inPlace: i >= 2, withView: i%2 == 1}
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
