//go:build !linux || gobinder_portable

package linux

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Present says whether this is Linux.
const Present = false

var errCall = Needed("this system call")

// The constants have one value, which is no command of fcntl and no advice of madvise.
const (
	AT_EMPTY_PATH = 1 << 14
	AT_STATX_DONT_SYNC
	EFD_CLOEXEC
	EFD_NONBLOCK
	EPOLLET
	EPOLLIN
	EPOLLOUT
	EPOLLRDHUP
	EPOLL_CLOEXEC
	EPOLL_CTL_ADD
	EPOLL_CTL_DEL
	EPOLL_CTL_MOD
	F_ADD_SEALS
	F_GETPIPE_SZ
	F_GET_SEALS
	F_OFD_GETLK
	F_OFD_SETLK
	F_SEAL_FUTURE_WRITE
	F_SEAL_GROW
	F_SEAL_SEAL
	F_SEAL_SHRINK
	F_SEAL_WRITE
	F_SETPIPE_SZ
	IN_ATTRIB
	IN_CLOEXEC
	IN_CREATE
	IN_DELETE
	IN_DELETE_SELF
	IN_DONT_FOLLOW
	IN_IGNORED
	IN_MASK_ADD
	IN_MOVE
	IN_MOVE_SELF
	IN_NONBLOCK
	MADV_DONTFORK
	MADV_NOHUGEPAGE
	MADV_POPULATE_READ
	MADV_POPULATE_WRITE
	MADV_REMOVE
	MFD_ALLOW_SEALING
	MFD_CLOEXEC
	MREMAP_FIXED
	MREMAP_MAYMOVE
	MSG_CMSG_CLOEXEC
	O_NOATIME
	O_PATH
	P_PID
	SOCK_CLOEXEC
	SOCK_NONBLOCK
	SO_DOMAIN
	SO_PEERCRED
	SO_PEERGROUPS
	SO_PEERPIDFD
	STATX_MNT_ID
	STATX_TYPE
	SYS_EPOLL_PWAIT
	SYS_FUTEX
	SYS_FUTEX_WAITV
	SYS_SCHED_YIELD
	SizeofInotifyEvent
	SizeofUcred
	TCGETS
	TMPFS_MAGIC
)

// The types have the fields that the module uses.
type (
	CachestatRange struct{ Off, Len uint64 }
	Cachestat_t    struct{ Cache, Evicted uint64 }
	EpollEvent     struct {
		Events  uint32
		Fd, Pad int32
	}
	Siginfo struct{ Code int32 }
	Statx_t struct {
		Mask, Dev_major, Dev_minor uint32
		Mode                       uint16
		Mnt_id                     uint64
	}
	Ucred struct {
		Pid      int32
		Uid, Gid uint32
	}
)

func Cachestat(fd uint, r *CachestatRange, stat *Cachestat_t, flags uint) error { return errCall }

func EpollCreate1(flags int) (int, error) { return -1, errCall }

func EpollCtl(epoll, op, fd int, event *EpollEvent) error { return errCall }

func EpollWait(epoll int, events []EpollEvent, millis int) (int, error) { return -1, errCall }

func Eventfd(value uint, flags int) (int, error) { return -1, errCall }

func Fallocate(fd int, mode uint32, offset, length int64) error { return errCall }

func GetsockoptUcred(fd, level, option int) (*Ucred, error) { return nil, errCall }

func Gettid() int { return 0 }

func InotifyAddWatch(fd int, path string, mask uint32) (int, error) { return -1, errCall }

func InotifyInit1(flags int) (int, error) { return -1, errCall }

func InotifyRmWatch(fd int, watch uint32) (int, error) { return -1, errCall }

func MemfdCreate(name string, flags int) (int, error) { return -1, errCall }

func MremapPtr(from unsafe.Pointer, size uintptr, to unsafe.Pointer, newSize uintptr, flags int) (unsafe.Pointer, error) {
	return nil, errCall
}

func PidfdOpen(pid, flags int) (int, error) { return -1, errCall }

func Pipe2(fds []int, flags int) error { return errCall }

func Statx(dir int, path string, flags, mask int, stat *Statx_t) error { return errCall }

func Tgkill(pid, tid int, signal syscall.Signal) error { return errCall }

func UnixCredentials(who *Ucred) []byte { return nil }

func Waitid(kind, id int, info *Siginfo, options int, usage *unix.Rusage) error { return errCall }

// Nanosleep works, and like Linux's it ignores the clock of a synctest bubble.
func Nanosleep(d, _ *unix.Timespec) error {
	_, err := unix.Select(0, nil, nil, nil, new(unix.NsecToTimeval(d.Nano())))
	return err
}

func SetPdeathsig(*syscall.SysProcAttr, syscall.Signal) {}

func SetPIDNamespace(*syscall.SysProcAttr) {}
