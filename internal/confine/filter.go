//go:build linux && (amd64 || arm64)

package confine

import (
	"encoding/binary"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Offsets in the kernel's struct seccomp_data. Each argument tested is an int, of which the kernel uses the low half.
const numberAt, archAt, argsAt = 0, 4, 16

const (
	allow  = unix.SECCOMP_RET_ALLOW
	refuse = unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)
	absent = unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS) // so that a caller falls back on an older call

	// lastReviewed is file_setattr. A later call may be another way to do what is refused here.
	lastReviewed = 469
	sockTypeMask = 0xf

	iocSetXattr, iocSetVersion, iocExt4SetVersion = 0x401c5820, 0x40087602, 0x40086604 // which package unix lacks
)

// refused reaches beyond the tree by other names than paths, or changes a file in a way that Landlock does not see.
// The kernel takes a read-only descriptor for such a change, and a filter cannot tell whose file that is.
var refused = append([]uint32{
	unix.SYS_SHMGET, unix.SYS_SHMAT, unix.SYS_SHMCTL, unix.SYS_MSGGET, unix.SYS_MSGSND, unix.SYS_MSGRCV, unix.SYS_MSGCTL,
	unix.SYS_SEMGET, unix.SYS_SEMOP, unix.SYS_SEMTIMEDOP, unix.SYS_SEMCTL, unix.SYS_MQ_OPEN, unix.SYS_MQ_UNLINK,
	unix.SYS_ADD_KEY, unix.SYS_REQUEST_KEY, unix.SYS_KEYCTL, unix.SYS_BPF, unix.SYS_PERF_EVENT_OPEN, unix.SYS_SYSLOG,
	unix.SYS_FCHMOD, unix.SYS_FCHMODAT, unix.SYS_FCHMODAT2, unix.SYS_FCHOWN, unix.SYS_FCHOWNAT, unix.SYS_UTIMENSAT,
	unix.SYS_FSETXATTR, unix.SYS_FREMOVEXATTR, unix.SYS_FILE_SETATTR, unix.SYS_SETNS,
	unix.SYS_SETXATTR, unix.SYS_LSETXATTR, unix.SYS_SETXATTRAT, unix.SYS_REMOVEXATTR, unix.SYS_LREMOVEXATTR, unix.SYS_REMOVEXATTRAT,
}, refusedHere...)

// refusedIoctls are such changes too: those of chattr, and two that cannot be undone.
var refusedIoctls = []uint32{
	unix.FS_IOC_SETFLAGS, iocSetXattr, iocSetVersion, iocExt4SetVersion, unix.FS_IOC_ENABLE_VERITY, unix.FS_IOC_SET_ENCRYPTION_POLICY,
}

// A filter is a seccomp program, or a part of one.
type filter []bpf.Instruction

func verdict(v uint32) filter { return filter{bpf.RetConstant{Val: v}} }

func load(at uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: at, Size: 4} }

// on runs body, which must end in a verdict, for one system call.
func (f *filter) on(call uint32, body ...filter) {
	all := slices.Concat(body...)
	*f = append(append(*f, bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: call, SkipTrue: uint8(len(all))}), all...)
}

// when gives the verdict if the word at the offset, under the mask, is one of the values.
func when(at, mask, v uint32, values ...uint32) filter {
	f := filter{load(at), bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: mask}}
	for _, value := range values {
		f = append(f, bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: value, SkipTrue: 1}, bpf.RetConstant{Val: v})
	}
	return f
}

// require refuses the call unless the word at the offset has the value.
func require(at, value uint32) filter {
	return filter{load(at), bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipTrue: 1}, bpf.RetConstant{Val: refuse}}
}

func arg(n uint32) uint32 { return argsAt + 8*n }

const whole = ^uint32(0)

// newFilter tests the arguments only of calls that are rare, so the kernel permits the usual ones from its cache.
func newFilter(abi int, policy *Policy) filter {
	f := filter{
		// A 32-bit call has other numbers, and those of x32 are above the last.
		load(archAt), bpf.JumpIf{Cond: bpf.JumpEqual, Val: nativeArch, SkipTrue: 1}, bpf.RetConstant{Val: absent},
		load(numberAt), bpf.JumpIf{Cond: bpf.JumpLessOrEqual, Val: lastReviewed, SkipTrue: 1}, bpf.RetConstant{Val: absent},
	}
	for _, call := range refused {
		f.on(call, verdict(refuse))
	}
	for _, call := range []uint32{unix.SYS_IO_URING_SETUP, unix.SYS_IO_URING_ENTER, unix.SYS_IO_URING_REGISTER} {
		f.on(call, verdict(absent)) // what a ring does passes no filter
	}
	f.sockets(policy.Network)
	f.on(unix.SYS_IOCTL, when(arg(1), whole, refuse, refusedIoctls...), verdict(allow))
	// In a user namespace of its own, a command would hold every capability.
	for _, call := range []uint32{unix.SYS_CLONE, unix.SYS_UNSHARE} {
		f.on(call, when(arg(0), unix.CLONE_NEWUSER, allow, 0), verdict(refuse))
	}
	f.on(unix.SYS_CLONE3, verdict(absent)) // its flags are out of sight
	// A limit on another process's CPU time would kill it.
	f.on(unix.SYS_PRLIMIT64, when(arg(0), whole, allow, 0), verdict(refuse))
	if abi < abiTruncate {
		f.truncation()
	}
	return append(f, verdict(allow)...)
}

// sockets leaves no way to name a Unix socket. A filter cannot read an address, so it cannot permit one alone.
func (f *filter) sockets(network bool) {
	// A pair of these kinds is connected for good, where a pair for datagrams can send to any address.
	f.on(unix.SYS_SOCKETPAIR, require(arg(0), unix.AF_UNIX), when(arg(1), sockTypeMask, allow, unix.SOCK_STREAM, unix.SOCK_SEQPACKET), verdict(refuse))
	if network {
		// Routing sockets list the machine's addresses.
		f.on(unix.SYS_SOCKET, when(arg(0), whole, allow, unix.AF_INET, unix.AF_INET6),
			require(arg(0), unix.AF_NETLINK), when(arg(2), whole, allow, unix.NETLINK_ROUTE), verdict(refuse))
		return
	}
	// All but the first would turn a socket that was passed in to another use.
	for _, call := range []uint32{unix.SYS_SOCKET, unix.SYS_CONNECT, unix.SYS_BIND, unix.SYS_LISTEN} {
		f.on(call, verdict(refuse))
	}
}

// truncation refuses the ways to empty a file without opening it for writing.
func (f *filter) truncation() {
	f.on(unix.SYS_TRUNCATE, verdict(refuse))
	f.on(unix.SYS_OPENAT2, verdict(absent)) // its flags are out of sight
	for _, open := range opens {
		f.on(open.call, when(arg(open.flags), unix.O_TRUNC|unix.O_ACCMODE, refuse, unix.O_TRUNC|unix.O_RDONLY, unix.O_TRUNC|unix.O_ACCMODE), verdict(allow))
	}
}

// An opening is a call that opens a file, and which of its arguments has the flags.
type opening struct{ call, flags uint32 }

// encode returns an array of the kernel's struct sock_filter.
func (f filter) encode() string {
	raw, err := bpf.Assemble(f)
	if err != nil {
		panic(err) // it depends on no input
	}
	data, _ := binary.Append(nil, binary.NativeEndian, raw) // its size is fixed
	return string(data)
}
