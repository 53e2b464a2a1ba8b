//go:build linux && (amd64 || arm64)

package plugin

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/confine"
)

// refuseCall makes a system call fail in this process and its descendants, as a container may.
func refuseCall(number uint32) {
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: number, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	runtime.LockOSThread()
	_ = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) // or the next call fails
	filter := &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(filter))); errno != 0 {
		panic(errno)
	}
}

func init() {
	roles["host without a call"] = func() {
		number, _ := strconv.Atoi(os.Args[2])
		refuseCall(uint32(number))
		c := role("exit")
		c.Confine = new(Confinement)
		_, err := Start(context.Background(), c)
		e, _ := errors.AsType[*Error](err)
		fmt.Printf("refused: %v, ran: %v, %v", errors.Is(err, ErrCannotConfine), e.ExitCode >= 0 || len(e.Output) > 0, err)
	}
}

func TestAPluginThatCannotBeConfinedIsNotRun(t *testing.T) {
	if err := confine.Available(); err != nil {
		c := role("exit")
		c.Confine = new(Confinement)
		_, err = Start(bounded(t), c)
		failed(t, err, ErrCannotConfine)
		return
	}
	for number, want := range map[int]string{
		unix.SYS_LANDLOCK_CREATE_RULESET: "Landlock is missing",
		unix.SYS_LANDLOCK_ADD_RULE:       "landlock_add_rule",
		unix.SYS_LANDLOCK_RESTRICT_SELF:  "landlock_restrict_self",
	} {
		host := exec.CommandContext(bounded(t), self, "host without a call", strconv.Itoa(number))
		host.Env = []string{quickExit}
		out, err := host.CombinedOutput()
		check(t, err)
		contains(t, string(out), "refused: true, ran: false", want)
	}
}
