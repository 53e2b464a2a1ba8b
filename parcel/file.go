package parcel

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/arrived"
	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/parcelrefs"
)

const fdSize = 8 // a kind and an index

// WriteFile writes a duplicate of f as an AIDL FileDescriptor, which cannot be null. The caller
// keeps f and may close it at once.
func (p *Parcel) WriteFile(f *os.File) {
	if f == nil {
		p.failNull("a file")
		return
	}
	p.writeFDIndex()
	p.keepFile(f)
}

// ReadFile reads an AIDL FileDescriptor. The caller owns the result, which shares its position
// and status flags with the sender's file. Each descriptor can be read once.
//
// A pipe, socket or terminal behaves as one that this process has opened: it keeps its deadlines until
// its Fd method, which os/exec calls, makes it blocking. A non-blocking pipe is opened anew where the
// kernel allows, so that this does not affect the sender.
func (p *Parcel) ReadFile() *os.File {
	index := p.readFDIndex()
	if p.Err() != nil {
		return nil
	}
	return p.takeFile(index)
}

// WriteParcelFile is WriteFile in the form of Android's ParcelFileDescriptor, with nil as null.
func (p *Parcel) WriteParcelFile(f *os.File) {
	p.WriteBool(f != nil)
	if f != nil {
		(&parcelFile{f}).WriteParcel(p)
	}
}

// ReadParcelFile is ReadFile for a ParcelFileDescriptor, with nil for null.
func (p *Parcel) ReadParcelFile() *os.File {
	var v parcelFile
	if p.ReadBool() {
		v.ReadParcel(p)
	}
	return v.file
}

// parcelFile is the body of a ParcelFileDescriptor.
type parcelFile struct{ file *os.File }

func (*parcelFile) ParcelableName() string { return "android.os.ParcelFileDescriptor" }

func (v *parcelFile) WriteParcel(p *Parcel) {
	p.WriteBool(false)
	p.WriteFile(v.file)
}

func (v *parcelFile) ReadParcel(p *Parcel) {
	hasStatusChannel := p.ReadBool()
	index := p.readFDIndex()
	if hasStatusChannel {
		p.readFDIndex() // left to be closed with the parcel
	}
	if p.Err() == nil {
		v.file = p.takeFile(index)
	}
}

// readFD reads a bare descriptor, which the caller then owns. It returns -1 on failure.
func (p *Parcel) readFD() int {
	index := p.readFDIndex()
	if p.Err() != nil {
		return -1
	}
	return p.takeFD(index)
}

func (p *Parcel) writeFDIndex() {
	p.note(parcelrefs.Descriptor, len(p.fds()))
	p.WriteInt32(kindFD)
	p.WriteInt32(int32(len(p.fds())))
}

func (p *Parcel) readFDIndex() int {
	if kind := p.ReadInt32(); kind != kindFD {
		p.Malformed("a descriptor is of kind %d, not %d", kind, kindFD)
	}
	index := int(p.ReadUint32())
	p.checkFDs(index, 1)
	return index
}

// checkFDs fails p unless it still owns the count descriptors from first on.
func (p *Parcel) checkFDs(first, count int) {
	for i := first; i < first+count && p.Err() == nil; i++ {
		if i >= len(p.fds()) {
			p.Malformed("descriptor %d is wanted, and the parcel carries %d", i, len(p.fds()))
			return
		}
		if p.fds()[i] == lentFD {
			p.settleLoans()
		}
		if p.fds()[i] < 0 {
			p.Malformed("descriptor %d has been read already", i)
		}
	}
}

func (p *Parcel) takeFD(index int) int {
	fd := p.fds()[index]
	p.fds()[index] = takenFD
	return fd
}

func (p *Parcel) takeFile(index int) *os.File {
	f := arrived.File(p.takeFD(index), "parcel")
	p.s.tables.given = append(p.s.tables.given, f)
	return f
}

// keepFile adds a duplicate of f to the table. It avoids f.Fd, which can put f in blocking mode
// and does not hold off a concurrent Close.
func (p *Parcel) keepFile(f *os.File) {
	conn, err := f.SyscallConn()
	if err == nil {
		err = conn.Control(func(fd uintptr) { p.keepFD(int(fd)) })
	}
	if err != nil {
		p.Fail(fmt.Errorf("parcel: file %q: %w", f.Name(), os.ErrClosed))
	}
}

func (p *Parcel) keepFD(fd int) {
	if p.Err() != nil {
		return
	}
	dup, err := collect.Retry(func() (int, error) { return duplicate(fd) })
	if err != nil {
		err = fmt.Errorf("parcel: duplicate descriptor %d: %w", fd, err)
		if c, ok := p.Memory().(carrier); ok {
			err = c.Blame(err)
		}
		p.Fail(err)
		return
	}
	p.addFD(dup)
	p.showFDs()
	collect.Descriptor(dup)
}

func duplicate(fd int) (int, error) {
	if !linux.Present {
		return unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	}
	// While the kernel enlarges the table of descriptors, all who want one wait for some milliseconds. If
	// the runtime knew, it would start a thread for each further caller.
	dup, _, errno := unix.RawSyscall(unix.SYS_FCNTL, uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if errno != 0 {
		return -1, errno
	}
	return int(dup), nil
}

// A carrier is a [Memory] that closes the descriptors of a parcel that is dropped.
type carrier interface {
	// Carry is shown the table whenever it has grown or been emptied.
	Carry(fds []int)
	// Blame adds to err what may have used up the descriptors.
	Blame(err error) error
}

func (p *Parcel) showFDs() {
	if c, ok := p.Memory().(carrier); ok {
		c.Carry(p.fds())
	}
}

// A discarder is a [Memory] whose descriptors came from a peer, which can make closing one take long.
type discarder interface {
	// Discard takes over the descriptors that are not negative, but not the slice, and never waits.
	Discard(fds []int)
}

func (p *Parcel) closeFDs() {
	if d, ok := p.Memory().(discarder); ok {
		d.Discard(p.fds())
	} else {
		for _, fd := range p.fds() {
			if fd >= 0 {
				_ = unix.Close(fd) // Linux frees the descriptor whatever close returns
			}
		}
	}
	p.s.tables.fds, p.s.tables.given = p.fds()[:0], nil
	p.showFDs()
}
