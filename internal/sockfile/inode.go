package sockfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// hold opens path itself, even if it is a link. The file tells the last mode and owner of what is
// deleted, and what is done through it cannot be led astray by a link that takes its place.
func hold(path string) (*os.File, error) { return os.OpenFile(path, linux.O_PATH|unix.O_NOFOLLOW, 0) }

func statOf(held *os.File) (stat unix.Stat_t) {
	_ = unix.Fstat(int(held.Fd()), &stat) // a failure leaves mode 0, which is no kind of file
	return stat
}

func ownerOf(info fs.FileInfo) uint32 { return info.Sys().(*syscall.Stat_t).Uid }

func isAt(held *os.File, path string) bool {
	var there unix.Stat_t
	own := statOf(held)
	return unix.Lstat(path, &there) == nil && there.Dev == own.Dev && there.Ino == own.Ino
}

// chmod goes through /proc where it can, since fchmod refuses an O_PATH descriptor.
func chmod(held *os.File, mode uint32) error {
	err := unix.Chmod(fmt.Sprint("/proc/self/fd/", held.Fd()), mode)
	if errors.Is(err, unix.ENOENT) {
		if !isAt(held, held.Name()) {
			return nil
		}
		err = unix.Chmod(held.Name(), mode)
	}
	if err != nil {
		return &fs.PathError{Op: "chmod", Path: held.Name(), Err: err}
	}
	return nil
}

// inherit gives a new file the mode of the old, and its owner and group as far as this user may.
func inherit(held, old *os.File) error {
	was := statOf(old)
	chown := func(uid int) error { return unix.Fchownat(int(held.Fd()), "", uid, int(was.Gid), linux.AT_EMPTY_PATH) }
	mode := uint32(was.Mode) &^ unix.S_IFMT //nolint:unconvert // narrower on a Mac
	if chown(int(was.Uid)) != nil && chown(-1) != nil {
		mode = mode&^0o070 | mode&0o007<<3 // another group gets what anyone does
	}
	return chmod(held, mode)
}
