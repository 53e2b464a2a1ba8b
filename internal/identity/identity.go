// Package identity decides how far the kernel's ids can be believed.
//
// A user namespace shows each user and group that it does not map as the overflow id, usually 65534.
// That id may stand for anyone, unless the namespace maps every id, as the initial one does.
package identity

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/linux"
)

// Unknown replaces an id that may stand for anyone. The kernel gives it to no user and no group.
const Unknown = math.MaxUint32

// Same reports whether two ids of one namespace are known to be one user's.
func Same(a, b uint32) bool { return a == b && a != Unknown }

// User names a user in a message, as "user 1000".
func User(uid uint32) string { return describe("user", uid) }

// UID names a user in a message, as "uid 1000".
func UID(uid uint32) string { return describe("uid", uid) }

func describe(word string, uid uint32) string {
	if uid == Unknown {
		return "an unknown user"
	}
	return fmt.Sprint(word, " ", uid)
}

// Stranger says why a peer is unknown, as part of a message.
func Stranger() string {
	return fmt.Sprintf("it appears as uid %d, like every user whom the user namespace does not map", Here().users.overflow)
}

// Own returns this process's ids as they are in its own namespaces.
func Own() fdpass.Credentials {
	own := fdpass.Credentials{PID: os.Getpid(), UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
	groups, _ := os.Getgroups() // cannot fail on Linux
	for _, gid := range groups {
		own.Groups = append(own.Groups, uint32(gid))
	}
	return own
}

// Peer is [fdpass.PeerCredentials] with Unknown for a user or group that may be anyone, and without such
// supplementary groups. inherited says that the socket may be older than this process, so that its own
// PID may have been the peer's before.
func Peer(sock int, inherited bool) (fdpass.Credentials, error) {
	raw, err := fdpass.PeerCredentials(sock)
	if err != nil {
		return raw, err
	}
	n := Here()
	who := n.Sift(raw)
	if (who.UID == Unknown || who.GID == Unknown) && isInside(sock, raw.PID, inherited) {
		// Only those who control a namespace can enter it with ids that it does not map.
		if raw.UID == uint32(os.Geteuid()) || n.users.maps(raw.UID) {
			who.UID = raw.UID
		}
		if n.groups.maps(raw.GID) {
			who.GID = raw.GID
		}
	}
	return who, nil
}

// Sift returns c with Unknown for each id that may stand for anyone, and without such groups.
func (n *Namespace) Sift(c fdpass.Credentials) fdpass.Credentials {
	if n.users.vague(c.UID) {
		c.UID = Unknown
	}
	if n.groups.vague(c.GID) {
		c.GID = Unknown
	}
	c.Groups = slices.DeleteFunc(slices.Clone(c.Groups), n.groups.vague)
	return c
}

// Vague reports whether uid may stand for anyone.
func (n *Namespace) Vague(uid uint32) bool { return n.users.vague(uid) }

// Owns reports whether a directory is this process's user's, which a vague id cannot tell. Only the
// owner may open it with O_NOATIME.
func Owns(dir string) bool {
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|linux.O_NOATIME|unix.O_CLOEXEC, 0)
	fdpass.CloseAll([]int{fd})
	return err == nil
}

// isInside reports whether the peer of sock is provably in this process's user namespace.
func isInside(sock, pid int, inherited bool) bool {
	own := pid == os.Getpid()
	pidfd, err := unix.GetsockoptInt(sock, unix.SOL_SOCKET, linux.SO_PEERPIDFD) // from Linux 6.5
	if err != nil {
		return own && !inherited && errors.Is(err, unix.ENOPROTOOPT)
	}
	defer unix.Close(pidfd)
	// While the peer lives, its PID has gone to nobody else. So that is asked last.
	return (own || sameProcEntry(pid, "ns/user", os.Readlink)) && isAlive(pidfd)
}

func isAlive(pidfd int) bool {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(pidfd), Events: unix.POLLIN}}, 0)
		if !errors.Is(err, unix.EINTR) {
			return err == nil && n == 0
		}
	}
}

// SameNumbering reports whether a process is known to have this one's numbers for users.
func SameNumbering(pid int) bool {
	return pid == os.Getpid() || sameProcEntry(pid, "uid_map", func(path string) (string, error) {
		text, err := os.ReadFile(path)
		return string(text), err
	})
}

// sameProcEntry compares an entry of a process's directory in /proc with this process's.
func sameProcEntry(pid int, name string, read func(path string) (string, error)) bool {
	if self, _ := os.Readlink("/proc/self"); self != fmt.Sprint(os.Getpid()) {
		return false // there is no /proc, or it is that of another PID namespace
	}
	ours, err1 := read("/proc/self/" + name)
	theirs, err2 := read(fmt.Sprintf("/proc/%d/%s", pid, name))
	return err1 == nil && err2 == nil && ours == theirs
}
