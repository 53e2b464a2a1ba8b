//go:build linux

package harness

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/cgroup"
	"github.com/gobinder/gobinder/bench/internal/ipc"
)

// keep is the life of a keeper. System V objects, directories and cgroups outlive their users, so a
// process in a session of its own makes them and removes them when its input closes. That happens
// however the parent ends, SIGKILL included.
func keep() error {
	signal.Ignore(unix.SIGINT, unix.SIGTERM, unix.SIGHUP, unix.SIGQUIT, unix.SIGPIPE)
	var k keeper
	err := obey(k.do)
	for _, remove := range k.removals {
		err = errors.Join(err, remove())
	}
	return err
}

type keeper struct{ removals []func() error }

func (k *keeper) do(c command) (answer, error) {
	switch c.Op {
	case opQueue:
		queue, err := ipc.NewQueue(c.Size)
		return k.own(answer{ID: int(queue)}, queue.Remove, err)
	case opSemaphore:
		semaphore, err := ipc.NewSemaphore()
		return k.own(answer{ID: int(semaphore)}, semaphore.Remove, err)
	case opSegment:
		id, err := unix.SysvShmGet(unix.IPC_PRIVATE, c.Size, unix.IPC_CREAT|0o600)
		return k.own(answer{ID: id}, func() error {
			_, err := unix.SysvShmCtl(id, unix.IPC_RMID, nil)
			return err
		}, os.NewSyscallError("shmget", err))
	case opCgroup:
		group, err := cgroup.New(c.CPUs)
		if err != nil {
			return answer{Refused: Unsupported(err.Error())}, nil
		}
		return k.own(answer{Path: string(group)}, group.Remove, nil)
	default:
		dir, err := os.MkdirTemp("", "binderbench-")
		a, err := k.own(answer{Path: dir}, func() error { return os.RemoveAll(dir) }, err)
		if err == nil {
			a.ShortPath, err = shortPath(dir)
		}
		return a, err
	}
}

// maxSocketDir leaves room for a name within the 99 bytes that dbus-daemon allows a socket's path.
const maxSocketDir = 90

// shortPath returns a path to dir under which any program can have a socket, however long $TMPDIR is.
// It holds while the keeper lives.
func shortPath(dir string) (string, error) {
	if len(dir) <= maxSocketDir && filepath.IsAbs(dir) {
		return dir, nil
	}
	fd, err := unix.Open(dir, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", &os.PathError{Op: "open", Path: dir, Err: err}
	}
	pid, err := os.Readlink("/proc/self")
	if err != nil {
		return "", fmt.Errorf("a socket in %s needs /proc; mount it, or set a shorter $TMPDIR: %w", dir, err)
	}
	return fmt.Sprintf("/proc/%s/fd/%d", pid, fd), nil
}

func (k *keeper) own(a answer, remove func() error, err error) (answer, error) {
	if err == nil {
		k.removals = append(k.removals, remove)
	}
	return a, err
}
