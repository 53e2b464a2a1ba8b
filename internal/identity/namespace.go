package identity

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/linux"
)

const usualOverflow = 65534

// A Namespace is what is known of a user namespace. It never changes.
type Namespace struct{ users, groups idMap }

// An idMap is a namespace's users, or its groups.
type idMap struct {
	complete bool // every id is mapped, so none overflows
	overflow uint32
	guessed  bool // the overflow id could not be read
	maps     func(id uint32) bool
}

// vague reports whether id may stand for anyone. One that is shown but not mapped can only be the
// overflow id.
func (m *idMap) vague(id uint32) bool {
	return !m.complete && (id == m.overflow || m.guessed && !m.maps(id))
}

// Here returns this process's namespace, which a program with threads cannot leave.
var Here = sync.OnceValue(func() *Namespace {
	proc, uid, gid := os.DirFS("/proc"), uint32(os.Geteuid()), uint32(os.Getegid())
	return &Namespace{
		users:  readMap(proc, "uid", func(id uint32) bool { return kernelMaps(id, gid) }),
		groups: readMap(proc, "gid", func(id uint32) bool { return kernelMaps(uid, id) }),
	}
})

// Elsewhere returns a namespace of which nothing is known but the overflow ids, which all share.
var Elsewhere = sync.OnceValue(func() *Namespace {
	var n Namespace
	n.users.overflow, _ = readOverflow(os.DirFS("/proc"), "uid")
	n.groups.overflow, _ = readOverflow(os.DirFS("/proc"), "gid")
	return &n
})

// readMap reads the map of kind "uid" or "gid". Where proc does not have it, ask stands in.
func readMap(proc fs.FS, kind string, ask func(id uint32) bool) idMap {
	m := idMap{maps: ask}
	if text, err := fs.ReadFile(proc, "self/"+kind+"_map"); err == nil {
		m.maps, m.complete = parseMap(string(text))
	} else {
		m.complete = ask(0) && ask(usualOverflow) && ask(math.MaxInt32) && ask(Unknown-1) // no container's share is so wide
	}
	if !m.complete {
		m.overflow, m.guessed = readOverflow(proc, kind)
	}
	return m
}

func readOverflow(proc fs.FS, kind string) (id uint32, guessed bool) {
	text, _ := fs.ReadFile(proc, "sys/kernel/overflow"+kind) // then the text is no number
	n, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	if err != nil {
		return usualOverflow, true
	}
	return uint32(n), false
}

// parseMap reads lines of a first id inside, a first id outside and a count. The ranges never overlap,
// and can hold only ids that the parent namespace maps.
func parseMap(text string) (maps func(id uint32) bool, complete bool) {
	type span struct{ first, count uint64 }
	var spans []span
	var total uint64
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); len(fields) == 3 {
			first, err1 := strconv.ParseUint(fields[0], 10, 32)
			count, err2 := strconv.ParseUint(fields[2], 10, 32)
			if err1 == nil && err2 == nil {
				spans, total = append(spans, span{first, count}), total+count
			}
		}
	}
	return func(id uint32) bool {
		return slices.ContainsFunc(spans, func(s span) bool { return uint64(id)-s.first < s.count })
	}, total == Unknown
}

// kernelMaps reports whether both ids are mapped, with no need for /proc. Credentials in a message are
// refused with EINVAL if they are not, and only then checked for being the sender's.
func kernelMaps(uid, gid uint32) bool {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|linux.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer fdpass.CloseAll(pair[:])
	claim := linux.UnixCredentials(&linux.Ucred{Pid: int32(os.Getpid()), Uid: uid, Gid: gid})
	err = unix.Sendmsg(pair[0], []byte{0}, claim, nil, 0)
	return err == nil || errors.Is(err, unix.EPERM) && unix.Sendmsg(pair[0], []byte{0}, nil, nil, 0) == nil // else it is a filter's
}
