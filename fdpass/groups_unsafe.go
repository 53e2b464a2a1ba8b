package fdpass

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// peerGroups reads SO_PEERGROUPS, for which package unix has no function.
func peerGroups(sock int) ([]uint32, error) {
	groups := make([]uint32, 16)
	for {
		size := uint32(4 * len(groups))
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(sock), unix.SOL_SOCKET, linux.SO_PEERGROUPS,
			uintptr(unsafe.Pointer(&groups[0])), uintptr(unsafe.Pointer(&size)), 0)
		switch count := int(size / 4); {
		case errno == unix.ERANGE && count > len(groups):
			groups = make([]uint32, count)
		case errno != 0:
			return nil, errno
		case count == 0:
			return nil, nil
		default:
			return groups[:count:count], nil
		}
	}
}
