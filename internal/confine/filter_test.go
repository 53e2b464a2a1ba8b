//go:build linux && (amd64 || arm64) && !gobinder_portable

package confine

import (
	"encoding/binary"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// These are the calls that a test should not make for real.
func TestTheFilter(t *testing.T) {
	for name, c := range map[string]struct {
		arch, call      uint32
		args            []uint64
		offline, online uint32
	}{
		"read":              {nativeArch, unix.SYS_READ, nil, allow, allow},
		"a 32-bit call":     {unix.AUDIT_ARCH_I386, unix.SYS_READ, nil, absent, absent},
		"an x32 call":       {nativeArch, 1<<30 | unix.SYS_SOCKET, nil, absent, absent},
		"a future call":     {nativeArch, lastReviewed + 1, nil, absent, absent},
		"io_uring":          {nativeArch, unix.SYS_IO_URING_SETUP, nil, absent, absent},
		"System V memory":   {nativeArch, unix.SYS_SHMAT, nil, refuse, refuse},
		"the keyring":       {nativeArch, unix.SYS_KEYCTL, nil, refuse, refuse},
		"IPv6":              {nativeArch, unix.SYS_SOCKET, []uint64{unix.AF_INET6}, refuse, allow},
		"vsock":             {nativeArch, unix.SYS_SOCKET, []uint64{unix.AF_VSOCK}, refuse, refuse},
		"Unix, in disguise": {nativeArch, unix.SYS_SOCKET, []uint64{unix.AF_INET<<32 | unix.AF_UNIX}, refuse, refuse},
		"routes":            {nativeArch, unix.SYS_SOCKET, []uint64{unix.AF_NETLINK, 0, unix.NETLINK_ROUTE}, refuse, allow},
		"other netlink":     {nativeArch, unix.SYS_SOCKET, []uint64{unix.AF_NETLINK, 0, unix.NETLINK_USERSOCK}, refuse, refuse},
		"connect":           {nativeArch, unix.SYS_CONNECT, nil, refuse, allow},
		"a raw pair":        {nativeArch, unix.SYS_SOCKETPAIR, []uint64{unix.AF_UNIX, unix.SOCK_RAW}, refuse, refuse},
		"a TIPC pair":       {nativeArch, unix.SYS_SOCKETPAIR, []uint64{unix.AF_TIPC, unix.SOCK_STREAM}, refuse, refuse},
		"a thread":          {nativeArch, unix.SYS_CLONE, []uint64{unix.CLONE_VM | unix.CLONE_THREAD}, allow, allow},
		"a user namespace":  {nativeArch, unix.SYS_UNSHARE, []uint64{unix.CLONE_NEWUSER | unix.CLONE_NEWNS}, refuse, refuse},
		"hidden flags":      {nativeArch, unix.SYS_CLONE3, nil, absent, absent},
		"fs-verity":         {nativeArch, unix.SYS_IOCTL, []uint64{3, unix.FS_IOC_ENABLE_VERITY}, refuse, refuse},
		"another ioctl":     {nativeArch, unix.SYS_IOCTL, []uint64{3, unix.TCGETS}, allow, allow},
	} {
		data := make([]byte, argsAt+6*8) // this machine reads words in network order
		binary.BigEndian.PutUint32(data[numberAt:], c.call)
		binary.BigEndian.PutUint32(data[archAt:], c.arch)
		for i, a := range c.args {
			binary.BigEndian.PutUint64(data[arg(uint32(i)):], a<<32|a>>32)
		}
		for network, want := range map[bool]uint32{false: c.offline, true: c.online} {
			if got := must(must(bpf.NewVM(newFilter(abiScopes, &Policy{Network: network}))).Run(data)); uint32(got) != want {
				t.Errorf("%s, network=%v: %#x, want %#x", name, network, got, want)
			}
		}
	}
}
