package host

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// checkDir reports why the service could not enter its directory.
func (p *program) checkDir() error {
	if err := p.checkAccess(p.Dir, true); err != nil {
		return fmt.Errorf("the directory %q %w", p.Dir, err)
	}
	return nil
}

// checkProgram reports why the service's program could not be run. It examines the very command
// that the starter would get, so a bare name is looked up in this process's PATH.
func (p *program) checkProgram() error {
	cmd := p.declare("").Command()
	if errors.Is(cmd.Err, exec.ErrDot) {
		return fmt.Errorf("the program %q is found only through a relative directory in the broker's PATH", p.Command[0])
	} else if cmd.Err != nil {
		return fmt.Errorf("the program %q does not exist in the broker's PATH, or is not executable", p.Command[0])
	}
	path := asSeenFrom(cmd.Dir, cmd.Path)
	if err := p.checkAccess(path, false); err != nil {
		return fmt.Errorf("the program %q %w", path, err)
	}
	head, err := readHead(path)
	if err != nil {
		return nil // a program may be run without being readable
	}
	line, isScript := bytes.CutPrefix(head, []byte("#!"))
	if !isScript {
		if bytes.IndexByte(head, 0) < 0 {
			return fmt.Errorf("the program %q is text that does not begin with #! and an interpreter", path)
		}
		return nil
	}
	interpreter := strings.TrimLeft(string(line), " \t")
	if end := strings.IndexAny(interpreter, " \t\n"); end >= 0 {
		interpreter = interpreter[:end]
	}
	if err := p.checkAccess(asSeenFrom(cmd.Dir, interpreter), false); err != nil {
		return fmt.Errorf("the script %q needs the interpreter %q, which %w", path, interpreter, err)
	}
	return nil
}

// asSeenFrom returns path as a process in dir would see it. filepath.Join would drop a link before "..".
func asSeenFrom(dir, path string) string {
	if dir == "" || filepath.IsAbs(path) {
		return path
	}
	return strings.TrimSuffix(dir, "/") + "/" + path
}

// readHead returns as much of a program as the kernel reads to choose how to run it.
func readHead(path string) ([]byte, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	head := make([]byte, 256)
	n, err := unix.Read(fd, head)
	return head[:max(n, 0)], err
}

// checkAccess reports why the service could not enter a directory or execute a file, in words that
// follow its name.
func (p *program) checkAccess(path string, wantDir bool) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return errors.New("does not exist")
	case err != nil:
		return fmt.Errorf("cannot be examined: %w", errors.Unwrap(err))
	case wantDir && !info.IsDir():
		return errors.New("is not a directory")
	case !wantDir && info.IsDir():
		return errors.New("is a directory")
	case !wantDir && !info.Mode().IsRegular():
		return errors.New("is not a regular file")
	}
	// Only root starts a service as another user, and what root may not execute, nobody may.
	if (p.credential == nil || os.Geteuid() == 0) && errors.Is(unix.Access(path, unix.X_OK), unix.EACCES) {
		if wantDir {
			return fmt.Errorf("may not be entered (mode %#o)", info.Mode().Perm())
		}
		return fmt.Errorf("is not executable (mode %#o)", info.Mode().Perm())
	}
	if p.credential == nil || p.credential.Uid == 0 {
		return nil
	}
	path, err = filepath.Abs(path)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	for ; err == nil && path != "/"; path = filepath.Dir(path) {
		if mode, denied := modeDenies(path, p.credential); denied {
			return fmt.Errorf("is closed to the service's user, uid %d: %q has mode %#o", p.credential.Uid, path, mode)
		}
	}
	return nil
}

// modeDenies reports whether the mode of path surely denies execution or search to who.
func modeDenies(path string, who *syscall.Credential) (mode uint32, denied bool) {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return 0, false
	}
	if _, err := unix.Getxattr(path, "system.posix_acl_access", nil); err == nil {
		return 0, false // an access list may grant more than the mode shows
	}
	bit := uint32(unix.S_IXOTH)
	if stat.Uid == who.Uid {
		bit = unix.S_IXUSR
	} else if stat.Gid == who.Gid || slices.Contains(who.Groups, stat.Gid) {
		bit = unix.S_IXGRP
	}
	bits := uint32(stat.Mode) //nolint:unconvert // narrower on a Mac
	return bits & 0o777, bits&bit == 0
}
