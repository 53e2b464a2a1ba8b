package confine

import "golang.org/x/sys/unix"

const nativeArch = unix.AUDIT_ARCH_AARCH64

var (
	refusedHere []uint32
	opens       = []opening{{unix.SYS_OPENAT, 2}}
)
