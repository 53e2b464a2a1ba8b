package topic

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/holes"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/shm"
)

// ownMemory is shared memory that this process has paid for, and that only its mapping can write.
type ownMemory struct {
	region  *shm.Region
	mapping *shm.Mapping
}

func newMemory(name string, size int) (m ownMemory, err error) {
	m.region, err = collect.Retry(func() (*shm.Region, error) { return shm.Create(name, size) })
	if err != nil {
		return m, err
	}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = os.NewSyscallError("fallocate", linux.Fallocate(m.region.FD(), 0, 0, int64(size)))
	}
	if err == nil {
		m.mapping, err = m.region.Map(shm.ReadWrite)
	}
	if err != nil {
		_ = m.region.Close()
		return m, err
	}
	if err = m.region.SealFutureWrites(); err == nil {
		err = m.region.Finalize()
	}
	if err != nil {
		m.free()
	}
	return m, err
}

// free leaves the addresses valid, for a view that was kept too long.
func (m ownMemory) free() {
	_ = m.region.Close()
	_ = m.mapping.Retire()
}

// file returns a descriptor of the caller's own, for a parcel.
func (m ownMemory) file() (*os.File, error) {
	fd, err := duplicate(uintptr(m.region.FD()))
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), "topic memory"), nil
}

func duplicate(fd uintptr) (int, error) {
	own, err := unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
	return own, os.NewSyscallError("fcntl", err)
}

// mapPeer takes over a peer's descriptor, and maps it read-only if reading can neither fault nor allocate.
func mapPeer(fd, least, most int) (*shm.Mapping, error) {
	region, err := shm.Open(fd, least)
	if err != nil {
		return nil, faulty("%w", err)
	}
	defer region.Close()
	switch size := region.Size(); {
	case size > most || size%8 != 0:
		return nil, faulty("its memory has %d bytes, permitted: a multiple of 8 up to %d", size, most)
	case region.Writable(): // first, since only the seal keeps new holes out
		return nil, faulty("its memory is not sealed against writes")
	case !holes.None(region.FD(), size):
		return nil, faulty("its memory has holes")
	}
	return region.Map(shm.ReadOnly)
}

// mapPeerFile is mapPeer for a file of an exact size, which stays the caller's.
func mapPeerFile(file *os.File, size int) (*shm.Mapping, error) {
	raw, err := file.SyscallConn() // Fd could make a peer's file blocking
	if err != nil {
		return nil, fmt.Errorf("the peer's memory: %w", err)
	}
	var fd int
	if closed := raw.Control(func(own uintptr) { fd, err = duplicate(own) }); closed != nil || err != nil {
		return nil, errors.Join(closed, err)
	}
	return mapPeer(fd, size, size)
}
