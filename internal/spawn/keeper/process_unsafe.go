//go:build linux

package keeper

import (
	"errors"
	"syscall"
	"unsafe"
)

//go:linkname getAuxv runtime.getAuxv
func getAuxv() []uintptr

// Privileged reports whether exec gave this process rights that its caller lacked, as a setuid binary
// or one with file capabilities has.
func Privileged() bool {
	const atSecure = 23
	for pairs := getAuxv(); len(pairs) >= 2; pairs = pairs[2:] {
		if pairs[0] == atSecure {
			return pairs[1] != 0
		}
	}
	return true
}

// DropPrivileges makes sure that the marker gains nobody anything: a keeper runs whatever it is asked
// to. Capabilities belong to a thread, and only this one acts on the request.
func DropPrivileges() error {
	if !Privileged() {
		return nil
	}
	header := struct{ version, pid uint32 }{version: 0x20080522}
	var held, none [6]uint32
	_, _, _ = syscall.RawSyscall(syscall.SYS_CAPGET, uintptr(unsafe.Pointer(&header)), uintptr(unsafe.Pointer(&held)), 0)
	if held != none && syscall.Getuid() == syscall.Geteuid() && syscall.Getgid() == syscall.Getegid() && syscall.Getuid() != 0 {
		if _, _, errno := syscall.RawSyscall(syscall.SYS_CAPSET, uintptr(unsafe.Pointer(&header)), uintptr(unsafe.Pointer(&none)), 0); errno == 0 {
			return nil
		}
	}
	return errors.New("a setuid or setgid program cannot be a keeper")
}

func setName(name string) {
	_, _, _ = syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_SET_NAME, uintptr(unsafe.Pointer(unsafe.StringData(name+"\x00"))), 0)
}

// An action is the kernel's struct sigaction.
type action struct {
	handler uintptr
	_       [3]uint64
}

const (
	sigIgnore  = 1
	lastSignal = 64
	sigsetSize = 8
)

func sigaction(sig syscall.Signal, set, old *action) {
	_, _, _ = syscall.RawSyscall6(syscall.SYS_RT_SIGACTION, uintptr(sig), uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(old)), sigsetSize, 0, 0)
}

func ignore(signals ...syscall.Signal) {
	for _, sig := range signals {
		sigaction(sig, &action{handler: sigIgnore}, nil)
	}
}

// resetSignals leaves no signal ignored, and none blocked in this thread, since exec passes both on.
func resetSignals() {
	for sig := syscall.Signal(1); sig <= lastSignal; sig++ {
		var old action
		if sigaction(sig, nil, &old); old.handler == sigIgnore {
			sigaction(sig, &action{}, nil)
		}
	}
	const setMask = 2
	var none uint64
	_, _, _ = syscall.RawSyscall6(syscall.SYS_RT_SIGPROCMASK, setMask, uintptr(unsafe.Pointer(&none)), 0, sigsetSize, 0, 0)
}
