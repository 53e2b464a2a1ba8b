package sockfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/sockaddr"
)

// A way holds the directories and links that lead to a socket, each after the one that it is in.
type way struct {
	steps []*os.File
	real  string // the socket's directory, with no link in its path
}

func wayTo(socket string) (w way, err error) {
	dir, _ := filepath.Split(socket)
	if w.real, err = filepath.EvalSymlinks(dir + "."); err != nil {
		return way{}, err
	}
	for _, path := range append(sockaddr.Steps(w.real), sockaddr.Steps(filepath.Dir(socket))...) {
		if slices.ContainsFunc(w.steps, func(step *os.File) bool { return step.Name() == path }) {
			continue
		}
		step, err := hold(path)
		if err != nil {
			w.close()
			return way{}, err
		}
		w.steps = append(w.steps, step)
	}
	return w, nil
}

func (w way) close() {
	for _, step := range w.steps {
		step.Close()
	}
}

// mend makes the directories that have gone, and returns the way as it is then.
func (w way) mend(socket string) (way, error) {
	if _, err := os.Stat(filepath.Dir(socket)); err != nil {
		for _, step := range w.steps {
			if err := w.remake(step); err != nil {
				return way{}, err
			}
		}
	}
	now, err := wayTo(socket)
	if err != nil {
		return way{}, listenError(socket, err)
	}
	for _, step := range now.steps {
		if err := w.checkOwner(step.Name(), statOf(step).Uid); err != nil {
			now.close()
			return way{}, err
		}
	}
	return now, nil
}

func (w way) remake(old *os.File) error {
	path := old.Name()
	info, err := os.Lstat(path)
	if err == nil {
		return w.checkOwner(path, ownerOf(info))
	} else if !errors.Is(err, fs.ErrNotExist) || statOf(old).Mode&unix.S_IFMT != unix.S_IFDIR {
		return err // a link is somebody's choice, and for them to make again
	}
	if err := os.Mkdir(path, 0o700); err != nil {
		return err
	}
	dir, err := os.OpenFile(path, linux.O_PATH|unix.O_NOFOLLOW|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer dir.Close()
	return inherit(dir, old)
}

// checkOwner refuses a step of a user who had no say over the old way. Under /tmp, anyone can make a
// directory in the place of one that was deleted.
func (w way) checkOwner(path string, uid uint32) error {
	if identity.Here().Vague(uid) { // it may be anyone's, so only what was there before will do
		if identity.Owns(path) || slices.ContainsFunc(w.steps, func(step *os.File) bool { return isAt(step, path) }) {
			return nil
		}
		return fmt.Errorf("%s was replaced, and belongs to an unknown user: %s", path, identity.Stranger())
	}
	if uid == 0 || int(uid) == os.Geteuid() || slices.ContainsFunc(w.steps, func(step *os.File) bool { return statOf(step).Uid == uid }) {
		return nil
	}
	return fmt.Errorf("%s was replaced, and belongs to uid %d", path, uid)
}
