//go:build linux && (amd64 || arm64)

package spawn

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"testing"
)

func TestACommandIsTheSameWhicheverStartsFirst(t *testing.T) {
	if !vforkWorks() {
		t.Skip("this emulator has no real vfork")
	}
	defer keepersFail.Store(false)
	for _, abreast := range []bool{true, false} {
		keepersFail.Store(!abreast)
		input, err := os.Open("/dev/zero")
		must(t, err)
		defer input.Close()
		printed, printer, err := outputPipe()
		must(t, err)
		defer printed.Close()

		// Its descriptor 3 is closed, and 4 is its output once more.
		cmd := exec.Command("sh", "-c", `read -r pid _ _ parent group session _ </proc/$$/stat
			echo "$0" $(pwd) $A $parent $group $session $(readlink /proc/$$/fd/0) >&4; [ ! -e /proc/$$/fd/3 ]`, "name")
		cmd.Dir, cmd.Env, cmd.SysProcAttr = "/dev", []string{"A=1", "A=2"}, new(syscall.SysProcAttr)
		cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = input, printer, printer, []*os.File{nil, printer}
		held, pid, err := startKept(t.Context(), cmd, printed, shortGrace)
		printer.Close()
		must(t, err)
		k := held.(*kept)
		want := fmt.Sprintln("name /dev 2", k.process.Pid, pid, pid, "/dev/zero")

		var exits []Exit
		must(t, k.wait(func(e Exit) { exits = append(exits, e) }))
		output, err := io.ReadAll(printed)
		must(t, err)
		if k.abreast != abreast || string(output) != want || len(exits) != 1 || exits[0] != (Exit{PID: pid}) {
			t.Errorf("abreast = %v, want %v; it printed %q, want %q; exits = %v", k.abreast, abreast, output, want, exits)
		}
	}
}
