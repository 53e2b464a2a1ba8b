//go:build linux

package main

import (
	"bufio"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestABrokerThatIsNobodyKnowsItsDirectoryFromAStrangers(t *testing.T) {
	for owner, want := range map[int]string{os.Geteuid(): "provably inside", 41001: "belongs to an unknown user"} {
		runtimeDir := t.TempDir()
		dir := filepath.Join(runtimeDir, "gobinder")
		if err := errors.Join(os.Mkdir(dir, 0o700), os.Chown(dir, owner, -1)); err != nil {
			t.Skipf("this needs root: %v", err)
		}
		cmd := exec.Command("/proc/self/exe")
		cmd.Env = []string{beMainEnv + "=1", "XDG_RUNTIME_DIR=" + runtimeDir}
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{ContainerID: 65534, HostID: os.Geteuid(), Size: 1}},
		}
		log, err := cmd.StderrPipe()
		if err = errors.Join(err, cmd.Start()); err != nil {
			t.Skipf("this needs user namespaces: %v", err)
		}
		first, _ := bufio.NewReader(log).ReadString('\n')
		_, _ = cmd.Process.Kill(), cmd.Wait()
		if !strings.Contains(first, want) {
			t.Errorf("in a directory of uid %d: got %q, want %q", owner, first, want)
		}
	}
}
