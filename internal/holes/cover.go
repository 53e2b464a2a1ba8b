package holes

import (
	"bytes"
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// maxCovers bounds the mappings that one view is split into, of which a process has about 65,000.
const maxCovers = 32

var zeroPage = make([]byte, pageSize)

// Cover puts private zero pages, which cost nothing to read, over the holes in view: a read-only
// mapping of the start of fd. It reads the whole range to find them, so ask [None] first. What follows
// the first maxCovers holes is copied instead, which costs its data but still not its holes.
//
// After an error the view must not be used.
func Cover(view []byte, fd int) error {
	hole, covers := -1, 0 // where the present run of zeros began, and how many came before
	err := eachPage(fd, 0, len(view), func(offset int, page []byte) (err error) {
		switch zero := isZero(page); {
		case zero && hole < 0:
			if hole = offset; covers == maxCovers {
				return errScattered
			}
		case !zero && hole >= 0:
			err = mapZeros(view[hole:offset], unix.PROT_READ)
			hole, covers = -1, covers+1
		}
		return err
	})
	switch {
	case errors.Is(err, errScattered):
		return privatize(view[hole:], fd, hole)
	case err == nil && hole >= 0:
		return mapZeros(view[hole:], unix.PROT_READ)
	}
	return err
}

var errScattered = errors.New("too many holes to cover")

// privatize replaces view, which maps fd from start, with a read-only copy.
func privatize(view []byte, fd, start int) error {
	if err := mapZeros(view, unix.PROT_READ|unix.PROT_WRITE); err != nil {
		return err
	}
	if err := Copy(view, fd, start); err != nil {
		return err
	}
	return os.NewSyscallError("mprotect", unix.Mprotect(view, unix.PROT_READ))
}

// Copy reads fd from start into zeroed memory, and leaves untouched the pages that stay zero.
func Copy(zeroed []byte, fd, start int) error {
	return eachPage(fd, start, start+len(zeroed), func(offset int, page []byte) error {
		if !isZero(page) {
			copy(zeroed[offset-start:], page)
		}
		return nil
	})
}

func isZero(page []byte) bool { return bytes.Equal(page, zeroPage[:len(page)]) }

func eachPage(fd, start, end int, visit func(offset int, page []byte) error) error {
	buffer := make([]byte, min(16*pageSize, end-start))
	for ; start < end; start += len(buffer) {
		buffer = buffer[:min(len(buffer), end-start)]
		if err := Read(buffer, fd, start); err != nil {
			return err
		}
		for i := 0; i < len(buffer); i += pageSize {
			if err := visit(start+i, buffer[i:min(i+pageSize, len(buffer))]); err != nil {
				return err
			}
		}
	}
	return nil
}

// Read fills p from fd at offset, and allocates none of the file's holes.
func Read(p []byte, fd, offset int) error {
	for len(p) > 0 {
		switch n, err := unix.Pread(fd, p, int64(offset)); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return os.NewSyscallError("pread", err)
		case n == 0:
			return io.ErrUnexpectedEOF
		default:
			p, offset = p[n:], offset+n
		}
	}
	return nil
}
