package sockfile

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/sockaddr"
)

// A claim tells other brokers that a path is in use, even while its file is missing. A lock file would
// be deleted with the socket, so a claim is two things that have no file and end with their process:
//
//   - an abstract socket named after the path, which outlasts the directory, but is seen only in one
//     network namespace;
//   - a lock on a byte of the directory, which is seen wherever the directory is.
//
// Any user can take either, so neither stops a start unless its holder is one to be believed.
type claim struct {
	name      string
	beacon    *net.UnixListener // nil if a stranger has the name
	remains   bool              // the name is held by what a dead broker has forked
	answering sync.WaitGroup
	dir       *os.File // nil if it cannot be read
}

// take claims path, in the place of what c had. Each broker that is turned away later causes a knock.
func (c *claim) take(path string, knock func()) error {
	dir, err := filepath.EvalSymlinks(filepath.Dir(path))
	if err != nil {
		return listenError(path, err)
	}
	var stat unix.Stat_t
	if err := unix.Stat(dir, &stat); err != nil {
		return listenError(path, err)
	}
	if name := beaconName(filepath.Join(dir, filepath.Base(path))); name != c.name || c.beacon == nil {
		c.release()
		if err := c.takeBeacon(name, stat.Uid); err != nil {
			return fmt.Errorf("%w on %s (%w)", ErrAlreadyRunning, path, err)
		}
		if c.name = name; c.beacon != nil {
			c.answering.Go(func() { answer(c.beacon, knock) })
		}
	}
	if c.dir != nil && isAt(c.dir, dir) {
		return nil
	}
	c.unlock()
	return c.lock(dir, path, stat.Mode&0o044 == 0 && !c.remains)
}

// beaconName names a path by the root of its mount and the rest. So two containers that each have a
// /run of their own differ, and two that see one volume in different places agree.
func beaconName(path string) string {
	root := filepath.Dir(path)
	for root != filepath.Dir(root) && mountOf(root) == mountOf(filepath.Dir(root)) {
		root = filepath.Dir(root)
	}
	var stat unix.Stat_t
	_ = unix.Stat(root, &stat) // if it has just gone, listening fails too
	rest, _ := filepath.Rel(root, path)
	return fmt.Sprintf("@gobinder-claim-%x", sha256.Sum256(fmt.Appendf(nil, "%d %d %s", stat.Dev, stat.Ino, rest)))
}

// mountOf tells mounts apart; before Linux 5.8, only file systems.
func mountOf(path string) [3]uint64 {
	var stat linux.Statx_t
	_ = linux.Statx(unix.AT_FDCWD, path, 0, linux.STATX_MNT_ID, &stat)
	return [3]uint64{stat.Mnt_id, uint64(stat.Dev_major), uint64(stat.Dev_minor)}
}

// takeBeacon fails only if this user, root or the directory's owner has the name, and lives.
func (c *claim) takeBeacon(name string, owner uint32) (held error) {
	c.remains = false
	waitBriefly(func() bool {
		var err error
		if c.beacon, err = sockaddr.Listen(name); !errors.Is(err, unix.EADDRINUSE) {
			return true
		}
		conn, err := sockaddr.Dial(name)
		if err != nil {
			return false // its holder is just coming or going
		}
		defer conn.Close()
		if who, err := sockaddr.Peer(conn); err == nil && (who.UID == 0 || who.UID == owner || int(who.UID) == os.Geteuid()) {
			if c.remains = sockaddr.MakerEnded(conn); !c.remains {
				held = fmt.Errorf("pid %d", who.PID)
			}
		}
		return true
	})
	return held
}

func answer(beacon *net.UnixListener, knock func()) {
	for {
		conn, err := beacon.Accept()
		switch {
		case err == nil:
			conn.Close()
			knock()
		case errors.Is(err, net.ErrClosed):
			return
		default: // out of descriptors
			time.Sleep(settleTime)
		}
	}
}

// lock takes a read lock, the only kind that a directory can have, on a byte chosen by the socket's name.
// If another has one too, it gives that broker time to put its file back.
func (c *claim) lock(dir, path string, closedToOthers bool) error {
	if c.dir, _ = os.OpenFile(dir, unix.O_DIRECTORY, 0); c.dir == nil {
		return nil
	}
	sum := sha256.Sum256([]byte(filepath.Base(path)))
	offset := int64(binary.LittleEndian.Uint64(sum[:]) >> 2)
	settled := waitBriefly(func() bool {
		other := unix.Flock_t{Type: unix.F_WRLCK, Start: offset, Len: 1}
		err := unix.FcntlFlock(c.dir.Fd(), linux.F_OFD_GETLK, &other)
		return err != nil || other.Type == unix.F_UNLCK || unix.Access(path, unix.F_OK) == nil
	})
	if !settled && closedToOthers {
		c.unlock()
		return fmt.Errorf("%w on %s, though its file is missing", ErrAlreadyRunning, path)
	}
	// Where the file system has no locks, the beacon must do.
	_ = unix.FcntlFlock(c.dir.Fd(), linux.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Start: offset, Len: 1})
	return nil
}

// unlock, like release, does more than close: a child between fork and exec has the descriptor too.
func (c *claim) unlock() {
	if c.dir != nil {
		_ = unix.FcntlFlock(c.dir.Fd(), linux.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK})
		c.dir.Close()
		c.dir = nil
	}
}

func (c *claim) release() {
	c.unlock()
	if c.beacon == nil {
		return
	}
	if raw, err := c.beacon.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_RDWR) })
	}
	c.beacon.Close()
	c.answering.Wait()
	c.beacon = nil
}
