package sockaddr

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// explained is an error of the kernel's in better words.
type explained struct {
	text string
	error
}

func (e explained) Error() string { return e.text }
func (e explained) Unwrap() error { return e.error }

// Explain adds what is wrong at the address to an error from [Dial] or [Listen].
func Explain(address string, err error) error {
	var text string
	switch {
	case errors.Is(err, unix.EPROTOTYPE):
		text = "it is a stream or datagram socket, and a broker's is SOCK_SEQPACKET"
	case IsAbstract(address):
		if errors.Is(err, unix.ECONNREFUSED) {
			text = "no SOCK_SEQPACKET socket has that name in this network namespace"
		}
	case errors.Is(err, unix.EACCES):
		text = closedStep(address)
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENOTDIR), errors.Is(err, unix.ECONNREFUSED):
		text = brokenStep(address)
	}
	if text == "" {
		return err
	}
	return explained{text, err}
}

func brokenStep(path string) string {
	for _, step := range Steps(path) {
		info, err := os.Stat(step)
		target, linkErr := os.Readlink(step)
		switch last := step == path; {
		case err != nil && linkErr == nil:
			return fmt.Sprintf("%s is a link to %q, which does not exist", step, target)
		case err != nil && last:
			return "the socket does not exist"
		case err != nil:
			return fmt.Sprintf("the directory %s does not exist", step)
		case !last && !info.IsDir():
			return fmt.Sprintf("%s is not a directory", step)
		case last && info.Mode().Type() != fs.ModeSocket:
			return NotSocket(step, info).Error()
		}
	}
	return "nothing listens on the socket, so its program has ended"
}

// closedStep names the last step that can be seen, which is the one that bars the way.
func closedStep(path string) string {
	for step := path; step != filepath.Dir(step); step = filepath.Dir(step) {
		if info, err := os.Stat(step); err == nil {
			return fmt.Sprintf("%s belongs to uid %d and has mode %#o, and this process is uid %d: %v",
				step, info.Sys().(*syscall.Stat_t).Uid, info.Mode().Perm(), os.Geteuid(), unix.EACCES)
		}
	}
	return ""
}

// NotSocket says what path is instead.
func NotSocket(path string, info fs.FileInfo) error {
	kind := "a special file"
	switch info.Mode().Type() {
	case 0:
		kind = "a regular file"
	case fs.ModeDir:
		kind = "a directory"
	case fs.ModeSymlink:
		kind = "a symbolic link"
	}
	return fmt.Errorf("%s exists and is not a socket: it is %s", path, kind)
}
