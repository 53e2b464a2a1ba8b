//go:build linux

package gate

import (
	"runtime"
	"syscall"
	"unsafe"
)

const (
	sysLandlockAddRule      = 445
	sysLandlockRestrictSelf = 446
	rulePathBeneath         = 1
	prSetNoNewPrivs         = 38
	seccompModeFilter       = 2
	atEmptyPath             = 0x1000
	oPath                   = 0x200000
)

// confine acts on this thread alone, for good.
func (r *Request) confine() *Failure {
	// Only this process can name its directory. The descriptor stays open in the command, since the rule is for
	// an inode, which /proc would replace once nothing held it.
	own, err := syscall.Open("/proc/self", oPath, 0)
	if err != nil {
		return failed("open /proc/self", err)
	}
	rule := struct {
		access uint64
		fd     int32
	}{uint64(r.OwnAccess), int32(own)}
	if _, _, errno := syscall.RawSyscall6(sysLandlockAddRule, uintptr(r.Ruleset), rulePathBeneath, uintptr(unsafe.Pointer(&rule)), 0, 0, 0); errno != 0 {
		return failed("landlock_add_rule", errno)
	}
	if _, _, errno := syscall.RawSyscall6(syscall.SYS_PRCTL, prSetNoNewPrivs, 1, 0, 0, 0, 0); errno != 0 {
		return failed("no_new_privs", errno)
	}
	// Under no_new_privs, not even root gets its capabilities back from exec.
	header := struct{ version, pid uint32 }{version: 0x20080522}
	var none [6]uint32
	if _, _, errno := syscall.RawSyscall(syscall.SYS_CAPSET, uintptr(unsafe.Pointer(&header)), uintptr(unsafe.Pointer(&none)), 0); errno != 0 {
		return failed("capset", errno)
	}
	if _, _, errno := syscall.RawSyscall(sysLandlockRestrictSelf, uintptr(r.Ruleset), 0, 0); errno != 0 {
		return failed(StepLandlock, errno)
	}
	_ = syscall.Close(r.Ruleset)
	filter := syscall.SockFprog{Len: uint16(len(r.Filter) / 8), Filter: (*syscall.SockFilter)(unsafe.Pointer(unsafe.StringData(r.Filter)))}
	if _, _, errno := syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_SET_SECCOMP, seccompModeFilter, uintptr(unsafe.Pointer(&filter))); errno != 0 {
		return failed(StepSeccomp, errno)
	}
	return nil
}

// execFile differs from an exec of /proc/self/fd/N in that the process is not named after the number.
func execFile(fd int, args, env []string) error {
	argv, err := syscall.SlicePtrFromStrings(args)
	if err != nil {
		return err
	}
	envp, err := syscall.SlicePtrFromStrings(env)
	if err != nil {
		return err
	}
	number, known := map[string]uintptr{"amd64": 322, "arm64": 281}[runtime.GOARCH]
	if !known {
		return syscall.ENOSYS
	}
	_, _, errno := syscall.RawSyscall6(number, uintptr(fd), uintptr(unsafe.Pointer(new(byte))),
		uintptr(unsafe.Pointer(&argv[0])), uintptr(unsafe.Pointer(&envp[0])), atEmptyPath, 0)
	return errno
}
