package blob

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/shm"
)

// ErrRefused matches every error with which [Import] turns down what a peer sent.
var ErrRefused = errors.New("blob: refused")

// A Handover is a blob as it crosses between processes. Parcels make and consume it; only another
// transport has need of it.
type Handover struct {
	Kind Kind
	Size int
	Data []byte // the bytes of an Inline blob, borrowed
	FDs  []int  // Kind.Descriptors() of them, owned by whoever holds the Handover
}

// The places in Handover.FDs. Only a Pooled blob has the two pipes.
const (
	regionFD = iota
	leaseFD  // a write end; the region returns to its pool when the last copy is closed
	lifeFD   // a read end, which hangs up when the pool drops the region or its process dies
)

// Descriptors returns how many descriptors a [Handover] of this kind has.
func (k Kind) Descriptors() int {
	switch k {
	case Immutable, Mutable:
		return regionFD + 1
	case Pooled:
		return lifeFD + 1
	}
	return 0
}

// Export prepares b for sending to a process, and seals it if it is Immutable. The caller still
// releases b. A Pooled blob that came from another process is copied, as by [From], because the
// next receiver would otherwise see all that its region carries later.
func (b *Blob) Export(to Recipient) (Handover, error) {
	if b == nil {
		return Handover{}, errors.New("blob: a nil blob cannot be exported")
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.store == nil {
		return Handover{}, ErrReleased
	}
	return b.store.export(b.data, to)
}

// shared returns a Handover with duplicates of fds.
func shared(kind Kind, size int, fds ...int) (Handover, error) {
	dups := make([]int, 0, len(fds))
	for _, fd := range fds {
		dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			fdpass.CloseAll(dups)
			return Handover{}, fmt.Errorf("blob: duplicate a descriptor: %w", os.NewSyscallError("fcntl", err))
		}
		dups = append(dups, dup)
	}
	return Handover{Kind: kind, Size: size, FDs: dups}, nil
}

// Import checks what a peer sent and returns it as a blob. It takes over h.FDs, on error too.
func Import(h Handover) (*Blob, error) {
	if err := h.check(); err != nil {
		fdpass.CloseAll(h.FDs)
		return nil, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	protection := shm.ReadOnly
	switch h.Kind {
	case Inline:
		return newInline(bytes.Clone(h.Data)), nil
	case Pooled:
		return borrow(h)
	case Mutable:
		protection = shm.ReadWrite
	}
	region, err := h.openRegion()
	if err != nil {
		return nil, err
	}
	s, err := mapSingle(h.Kind, region, protection)
	if err != nil {
		return nil, err
	}
	s.sealed = true
	return s.blob(h.Size), nil
}

func (h Handover) check() error {
	switch {
	case h.Kind < Inline || h.Kind > Pooled:
		return fmt.Errorf("kind is %d, must be %d to %d", h.Kind, Inline, Pooled)
	case len(h.FDs) != h.Kind.Descriptors():
		return fmt.Errorf("a blob that is %v has %d descriptors, got %d", h.Kind, h.Kind.Descriptors(), len(h.FDs))
	case h.Kind == Inline && len(h.Data) != h.Size:
		return fmt.Errorf("%d inline bytes came, %d were claimed", len(h.Data), h.Size)
	}
	return checkSize(h.Size)
}

// openRegion takes over the region's descriptor and checks that its seals bear out the kind.
func (h Handover) openRegion() (*shm.Region, error) {
	region, err := shm.Open(h.FDs[regionFD], h.Size)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrRefused, err)
	case region.Size() > MaxSize:
		err = fmt.Errorf("its region holds %d bytes, the limit is %d", region.Size(), MaxSize)
	case h.Kind == Immutable && !region.Immutable():
		err = errors.New("it is said to be immutable, but its region is not sealed against writes")
	case h.Kind == Mutable && !region.Writable():
		err = errors.New("it is said to be mutable, but its region is sealed against writes")
	case h.Kind == Pooled && region.Writable():
		err = errors.New("it is said to be pooled, but its region is not sealed against new writers")
	case h.Kind == Pooled && (!isPipe(h.FDs[leaseFD]) || !isPipe(h.FDs[lifeFD])):
		err = errors.New("the second and third descriptors of a pooled blob must be pipes")
	default:
		return region, nil
	}
	_ = region.Close()
	return nil, fmt.Errorf("%w: %w", ErrRefused, err)
}
