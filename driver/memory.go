package driver

import (
	"errors"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/shm"
)

// mappedArena is how much of an arena the broker reads through its mapping. Reading a hole that way
// allocates a page at the reader's expense, so the rest is read with pread, which does not.
const mappedArena = 128 << 10

// memory is what the broker shares with one process, and with no other before or after.
type memory struct {
	controlFile     *shm.Region
	control, buffer *shm.Mapping
	arenaStart      int
	bufferFile      int // for the process; -1 once sent
	bell            int // an eventfd that the process writes and the broker only ever polls
}

func newMemory(sizes wire.Sizes) (*memory, error) {
	m := &memory{arenaStart: sizes.ControlSize() - int(sizes.Buffer), bufferFile: -1, bell: -1}
	if err := m.open(sizes); err != nil {
		m.close()
		return nil, err
	}
	return m, nil
}

func (m *memory) open(sizes wire.Sizes) (err error) {
	if m.controlFile, m.control, err = createMapped("binder-control", sizes.ControlSize()); err != nil {
		return err
	}
	buffer, mapping, err := createMapped("binder-buffer", int(sizes.Buffer))
	if err != nil {
		return err
	}
	defer buffer.Close()
	m.buffer = mapping
	if m.bufferFile, err = readOnly(buffer, "/proc/self/fd/"); err != nil {
		return err
	}
	m.bell, err = linux.Eventfd(0, linux.EFD_CLOEXEC|linux.EFD_NONBLOCK)
	return errors.Join(os.NewSyscallError("eventfd", err), buffer.Finalize(), m.controlFile.Finalize())
}

func createMapped(name string, size int) (*shm.Region, *shm.Mapping, error) {
	region, err := shm.Create(name, size)
	if err != nil {
		return nil, nil, err
	}
	mapping, err := region.Map(shm.ReadWrite)
	if err != nil {
		return nil, nil, errors.Join(err, region.Close())
	}
	return region, mapping, nil
}

// readOnly returns a descriptor through which region cannot be written. A seal would also stop the broker
// from giving pages back, so it is the last resort, for where there is no directory of descriptors.
func readOnly(region *shm.Region, directory string) (int, error) {
	fd, err := unix.Open(directory+strconv.Itoa(region.FD()), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	// A memfd starts with mode 0777, under which its holder could reopen it for writing in the same way.
	if err == nil && unix.Fchmod(fd, 0) == nil {
		return fd, nil
	}
	fdpass.CloseAll([]int{fd})
	if err := region.SealFutureWrites(); err != nil {
		return -1, err
	}
	fd, err = unix.FcntlInt(uintptr(region.FD()), unix.F_DUPFD_CLOEXEC, 0)
	return fd, os.NewSyscallError("fcntl", err)
}

// files returns what goes with a Welcome.
func (m *memory) files() []int { return []int{m.controlFile.FD(), m.bufferFile, m.bell} }

func (m *memory) closeBufferFile() {
	fdpass.CloseAll([]int{m.bufferFile})
	m.bufferFile = -1
}

func (m *memory) readArena(to []byte, offset uint32) error {
	for done := 0; done < len(to); {
		n, err := unix.Pread(m.controlFile.FD(), to[done:], int64(m.arenaStart+done)+int64(offset))
		if err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
		done += max(n, 0) // never 0: the size is sealed
	}
	return nil
}

func (m *memory) close() {
	fdpass.CloseAll([]int{m.bufferFile, m.bell})
	if m.controlFile != nil {
		_ = m.controlFile.Close()
	}
	for _, mapping := range []*shm.Mapping{m.control, m.buffer} {
		if mapping != nil {
			_ = mapping.Unmap() // fails only for a bad address
		}
	}
}
